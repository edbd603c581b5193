// One center's page. Its blocks become the same elements as in blocks.html.jinja.

// Ticks of a shared chart's own making name the other centers.
const withoutNames = (chart) => (chart.x.ticks ? { ...chart, x: { ...chart.x, ticks: [] } } : chart);
const SHARED = new Map(DATA.shared.map(([name, k]) => [name, withoutNames(DATA.charts[k])]));

async function compressedPage(j) {
  const bytes = Uint8Array.from(atob(DATA.chunks[Math.floor(j / DATA.chunkSize)]), (c) => c.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
  return (await new Response(stream).json())[j % DATA.chunkSize];
}

function gridElement({ label, header, rows, numeric, folded }) {
  const align = (k) => (numeric[k] ? "number" : "");
  const heading = (name, k) => (name ? html("th", { scope: "col", class: align(k) }, name) : html("td"));
  const cell = (value, k) =>
    typeof value === "string"
      ? html("td", { class: align(k) }, value)
      : html("td", { class: `${align(k)} ${flagClass(value.flag)}` }, flagMark(value.flag), value.text);
  const bodies = [];
  for (const row of rows) {
    const opens = row.length === 1 && header.length > 1;
    if (opens || !bodies.length) bodies.push(html("tbody"));
    const cells = opens ? html("th", { scope: "rowgroup", colspan: header.length }, row[0].text ?? row[0]) : row.map(cell);
    bodies.at(-1).append(html("tr", {}, cells));
  }
  const table = html("table", { class: "grid" }, html("thead", {}, html("tr", {}, header.map(heading))), bodies);
  const scroll = html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, table);
  return folded ? html("details", {}, html("summary", {}, label), scroll) : scroll;
}

function cardElement({ title, flag, aside, lines, amounts, center }, j) {
  const name = center === null || center === j ? title : html("a", { href: linkTo(center) }, title);
  const figures = amounts.map(({ figure, words }) => html("span", {}, html("b", {}, figure), " ", words));
  return html("div", { class: `card ${flagClass(flag)}` },
    html("p", { class: "title" }, flagMark(flag), name, " ", html("span", { class: "aside" }, aside)),
    lines.map((line) => html("p", {}, line)),
    figures.length > 0 && html("div", { class: "amounts" }, figures));
}

function drawCenter(target, page, j) {
  // A chart takes its figure's width, so it is drawn once the page is laid out.
  const pending = [];
  function figure(chart) {
    pending.push([html("figure"), chart]);
    return pending.at(-1)[0];
  }
  function element(block, heading) {
    switch (block.kind) {
      case "Paragraph":
        if (block.style === "heading") return html(heading, {}, block.opening, " ", block.text);
        return html("p", { class: block.style }, block.opening && [html("b", {}, block.opening), " "], block.text);
      case "Items":
        return html(block.numbered ? "ol" : "ul", {}, block.texts.map((text) => html("li", {}, text)));
      case "Grid":
        return gridElement(block);
      case "Cards":
        return html("div", { class: "columns" }, block.lists.map((list) =>
          html("div", {}, list.heading && html(heading, {}, list.heading), list.cards.map((card) => cardElement(card, j)))));
      case "Figures":
        return html("div", { class: "plots" }, block.charts.map(figure));
      case "SharedFigure":
        return html("div", { class: "plots" }, figure(SHARED.get(block.name)));
    }
  }
  const print = html("button", { type: "button" }, "Print");
  print.addEventListener("click", () => window.print());
  const back = html("a", { href: "#" + encodeURIComponent(DATA.table?.section ?? "") }, "← All centers");
  target.replaceChildren(
    html("header", {},
      html("p", { class: "actions" }, back, print),
      html("p", { class: "kicker" }, REPORT_TITLE),
      html("h1", { tabindex: -1 }, page.title),
      page.opening.map((block) => element(block, "h2"))),
    ...page.sections.map(({ heading, blocks }) =>
      html("section", {}, heading && html("h2", {}, heading), blocks.map((block) => element(block, "h3")))));
  for (const [made, chart] of pending) drawChart(made, chart, j);
}
