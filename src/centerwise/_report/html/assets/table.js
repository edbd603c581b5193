// The table of centers.

const FIRST_ROWS = 25;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function valueColumn({ name, group, values, texts, flags }, k, all) {
  const align = group !== (all[k - 1]?.group ?? "") ? "number opens" : "number";
  const sortKeys = numbers(values);
  function cell(j) {
    if (!flags) return html("td", { class: align }, texts[j]);
    const { word } = FLAGS[flags[j]], bracketed = flags[j] === "n" && known(sortKeys[j]);
    const unseen = flags[j] !== "a" && texts[j] !== word && html("span", { class: "unseen" }, " " + word);
    return html("td", { class: `${align} ${flagClass(word)}`, title: word }, flagMark(word), bracketed ? `(${texts[j]})` : texts[j], unseen);
  }
  return { name, group, align, values: sortKeys, cell };
}

function groupHeadings(columns) {
  const runs = [];
  for (const { group } of columns) {
    if (runs.at(-1)?.group === group) runs.at(-1).span += 1;
    else runs.push({ group, span: 1 });
  }
  const heading = ({ group, span }) =>
    group ? html("th", { scope: "colgroup", colspan: span, class: "group opens" }, group) : html("td", { colspan: span });
  return runs.length > 1 && html("tr", {}, runs.map(heading));
}

function centerTable(data) {
  const [table, more, search, filter, status] = ["center-table", "more", "search", "filter", "count"].map((id) => document.getElementById(id));
  const all = DATA.centers.map((_, j) => j), body = html("tbody");
  const link = (j) => html("th", { scope: "row" }, html("a", { href: linkTo(j) }, DATA.centers[j]));
  const columns = [{ name: "Center", group: "", values: all, cell: link }, ...data.columns.map(valueColumn)];
  const labels = DATA.centers.map(folded), titles = DATA.titles.map(folded);
  let sorted = columns[data.order === null ? 0 : data.order + 1], direction = data.order === null ? 1 : -1;
  let most = FIRST_ROWS, printing = false;

  function matching() {
    const query = folded(search.value.trim()), { values } = sorted;
    const chosen = data.filters.find(({ key }) => key === filter.value)?.rows ?? all;
    const exact = (j) => Number(query !== "" && (labels[j] === query || titles[j] === query));
    const missing = (j) => Number(Number.isNaN(values[j]));
    return chosen
      .filter((j) => labels[j].includes(query) || titles[j].includes(query))
      .sort((a, b) => exact(b) - exact(a) || missing(a) - missing(b) || direction * (values[a] - values[b]) || a - b);
  }

  // Paper has no controls, so it says in words which centers it lists.
  function statusText(shown, found) {
    if (!found) return "No center matches";
    if (!printing) return `Showing ${count(shown)} of ${count(found)}`;
    const reasons = [filter.value && filter.selectedOptions[0].text, search.value.trim() && `matching “${search.value.trim()}”`];
    return [`${count(found)} of ${count(all.length)} centers`, ...reasons].filter(Boolean).join(", ");
  }

  function draw() {
    const rows = matching(), shown = printing ? rows : rows.slice(0, most);
    body.replaceChildren();
    for (const j of shown) body.append(html("tr", {}, columns.map((column) => column.cell(j))));
    status.textContent = statusText(shown.length, rows.length);
    more.hidden = shown.length === rows.length;
    for (const column of columns) column.heading.removeAttribute("aria-sort");
    sorted.heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  }

  for (const column of columns) {
    column.heading = html("th", { scope: "col", class: column.align }, html("button", { type: "button" }, column.name));
    column.heading.addEventListener("click", () => {
      if (sorted === column) direction = -direction;
      else direction = column === columns[0] ? 1 : -1;
      sorted = column;
      draw();
    });
  }
  table.append(html("thead", {}, groupHeadings(columns), html("tr", {}, columns.map((column) => column.heading))), body);
  for (const control of [search, filter])
    control.addEventListener("input", () => {
      most = FIRST_ROWS;
      draw();
    });
  more.addEventListener("click", () => {
    most += 200;
    draw();
  });
  for (const link of document.querySelectorAll("[data-filter]")) {
    link.href = "#" + encodeURIComponent(data.section);
    link.addEventListener("click", () => {
      [filter.value, search.value] = [link.dataset.filter, ""];
      draw();
    });
  }
  for (const event of ["beforeprint", "afterprint"])
    addEventListener(event, () => {
      printing = event === "beforeprint" && !document.getElementById("overview").hidden;
      draw();
    });
  draw();
}
