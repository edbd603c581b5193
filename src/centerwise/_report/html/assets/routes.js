// Moving between the overview and the centers' pages.

const REPORT_TITLE = document.title;
const [centerPage, overview] = ["center-page", "overview"].map((id) => document.getElementById(id));
let drawnWidth = 0, lastWidth = innerWidth, unfolded = [];

function linked(prefix) {
  try {
    return location.hash.startsWith(prefix) ? decodeURIComponent(location.hash.slice(prefix.length)) : null;
  } catch {
    return null; // a link that was cut short
  }
}
const chosenCenter = () => DATA.centers.indexOf(linked("#center="));

function showCenter(page, j, moved) {
  [centerPage.hidden, overview.hidden] = [false, true];
  document.title = `${page.title}: ${REPORT_TITLE}`;
  drawCenter(centerPage, page, j);
  if (!moved) return;
  scrollTo(0, 0);
  centerPage.querySelector("h1").focus({ preventScroll: true });
}

function showOverview() {
  const returning = overview.hidden;
  [centerPage.hidden, overview.hidden] = [true, false];
  document.title = REPORT_TITLE;
  if (drawnWidth !== innerWidth)
    for (const figure of overview.querySelectorAll("figure")) drawChart(figure, DATA.charts[figure.dataset.chart]);
  drawnWidth = innerWidth;
  if (returning) document.getElementById(linked("#"))?.scrollIntoView();
}

async function route(moved) {
  const j = chosenCenter();
  tip.hidden = true;
  if (j < 0) return showOverview();
  const page = DATA.pages ? DATA.pages[j] : await compressedPage(j);
  // The reader may have moved on while the page was unpacked.
  if (j === chosenCenter()) showCenter(page, j, moved);
}

addEventListener("hashchange", () => route(true));
addEventListener("resize", () => {
  if (lastWidth !== innerWidth) route(false);
  lastWidth = innerWidth;
});
// Nobody can unfold a table on paper.
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const details of unfolded) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of unfolded) details.open = false;
});
if (DATA.table) centerTable(DATA.table);
route(true);
