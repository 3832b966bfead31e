"use strict";
// The table of runs. Only one page of it is in the document, so its length does not slow the browser.
(() => {
  const PAGE = 25;
  const FILTERS = ["Book", "Formulation", "Solver", "Presolve", "Outcome"];
  const FAULTS = ["refuted", "invalid", "error"];
  const { columns, rows, traces } = JSON.parse(document.getElementById("run-data").textContent);
  const table = document.getElementById("run-table");
  const search = document.getElementById("search");
  const at = Object.fromEntries(columns.map((column, j) => [column.title, j]));
  // A stopped run's distances stand next to its time. In the CSV file they come last, where they move no column.
  const place = (j) => (/(below|above) best/.test(columns[j].title) ? at["Time (s)"] + 0.5 : j);
  const used = columns.map((_, j) => j).sort((a, b) => place(a) - place(b)).filter((j) => rows.some((row) => row[j] !== null && row[j] !== ""));
  const collator = new Intl.Collator("en", { numeric: true });
  const searchable = rows.map((row) => row.join(" ").toLowerCase());
  const formats = {
    cents: new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }),
    whole: new Intl.NumberFormat("en", { maximumFractionDigits: 0 }),
    short: new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }),
    compact: new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }),
  };
  const chosen = new Map();
  const order = rows.map((_, i) => i);
  let matches = order;
  let page = 0;

  function add(parent, tag, text, className) {
    const element = parent.appendChild(document.createElement(tag));
    if (text !== undefined) element.textContent = text;
    if (className) element.className = className;
    return element;
  }

  function written(value, title) {
    if (value === null) return "–";
    if (typeof value === "string" || title === "Seed") return value;
    if (title === "Gap (%)" && value < 1e-4) return value < 1e-9 ? "0" : "<0.0001";
    if (/^Welfare \(|ound \(/.test(title)) return formats.cents.format(value);
    return (/\((s|%)\)/.test(title) && value < 1000 ? formats.short : formats.whole).format(value);
  }

  function draw() {
    const body = table.tBodies[0];
    const visible = matches.slice(page * PAGE, (page + 1) * PAGE);
    body.replaceChildren();
    for (const i of visible) {
      const line = add(body, "tr", undefined, FAULTS.includes(rows[i][at.Outcome]) ? "faulty" : "");
      for (const j of used) {
        const text = written(rows[i][j], columns[j].title);
        if (j === at.Book) add(add(line, "td"), "button", text).onclick = () => toggleDetail(line, i);
        else add(line, "td", text, columns[j].numeric ? "n" : "");
      }
    }
    const total = formats.whole.format(matches.length);
    document.getElementById("run-count").textContent = matches.length
      ? `${page * PAGE + 1} to ${page * PAGE + visible.length} of ${total}`
      : "No run matches.";
    document.getElementById("previous").disabled = page === 0;
    document.getElementById("next").disabled = (page + 1) * PAGE >= matches.length;
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const wanted = [...chosen];
    matches = order.filter(
      (i) => wanted.every(([j, value]) => rows[i][j] === value) && words.every((word) => searchable[i].includes(word)),
    );
    page = 0;
    draw();
  }

  function sort(heading, j) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = columns[j].numeric ? (a, b) => a - b : collator.compare;
    order.sort((first, second) => {
      const [a, b] = [rows[first][j], rows[second][j]];
      // Unknown values go last in both directions.
      return a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b);
    });
    filter();
  }

  function toggleDetail(line, i) {
    if (line.nextSibling?.className === "detail") return line.nextSibling.remove();
    const detail = document.createElement("tr");
    detail.className = "detail";
    const cell = add(detail, "td");
    cell.colSpan = used.length;
    const box = add(cell, "div");
    if (rows[i][at.Message]) add(box, "p", rows[i][at.Message]);
    if (traces[i].length) {
      add(box, "p", "EUR from the best known welfare: the bound (dashed) and the welfare (solid).", "note");
      box.append(traceChart(traces[i]));
    } else add(box, "p", "There is no bound or welfare to draw.", "note");
    line.after(detail);
  }

  function traceChart(points) {
    const shape = (parent, tag, attributes, text) => {
      const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
      for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
      if (text !== undefined) element.textContent = text;
      return parent ? parent.appendChild(element) : element;
    };
    const svg = shape(null, "svg", { viewBox: "0 0 560 210", role: "img" });
    const squeeze = (euros) => Math.sign(euros) * Math.log10(1 + Math.abs(euros));
    const levels = points.flatMap((point) => point.slice(1)).filter((euros) => euros !== null).map(squeeze);
    const [low, high] = [Math.min(-1, ...levels), Math.max(1, ...levels)];
    const end = points.at(-1)[0] || 1;
    const x = (seconds) => 56 + (470 * seconds) / end;
    const y = (euros) => 180 - (170 * (squeeze(euros) - low)) / (high - low);
    const stride = high - low > 8 ? 2 : 1;
    for (let power = Math.ceil(low / stride) * stride; power <= high; power += stride) {
      const euros = Math.sign(power) * 10 ** Math.abs(power) || 0;
      shape(svg, "path", { d: `M56 ${y(euros)}H526`, stroke: euros ? "#e0e4e7" : "#889199" });
      shape(svg, "text", { x: 50, y: y(euros) + 4, "text-anchor": "end" }, formats.compact.format(euros));
    }
    for (const seconds of [0, end / 2, end])
      shape(svg, "text", { x: x(seconds), y: 202, "text-anchor": "middle" }, `${formats.short.format(seconds)} s`);
    for (const [k, stroke, dashes] of [[1, "#0072b2", "none"], [2, "#d55e00", "5 3"]]) {
      const known = points.filter((point) => point[k] !== null);
      if (!known.length) continue;
      const d = known.map((p, n) => (n ? `H${x(p[0])}V${y(p[k])}` : `M${x(p[0])} ${y(p[k])}`)).join("");
      shape(svg, "path", { d, stroke, fill: "none", "stroke-width": 2, "stroke-dasharray": dashes, class: "trace" });
      shape(svg, "circle", { cx: x(known.at(-1)[0]), cy: y(known.at(-1)[k]), r: 3, fill: stroke });
    }
    return svg;
  }

  const headings = add(table.tHead, "tr");
  for (const j of used) {
    const heading = add(headings, "th", undefined, columns[j].numeric ? "n" : "");
    add(heading, "button", columns[j].title);
    heading.onclick = () => sort(heading, j);
  }
  for (const title of FILTERS) {
    const j = at[title];
    const values = [...new Set(rows.map((row) => row[j]))].sort(collator.compare);
    const select = add(add(document.getElementById("filters"), "label", title), "select");
    select.id = `filter-${title.toLowerCase()}`;
    for (const value of ["all", ...values]) add(select, "option", value);
    select.onchange = () => {
      if (select.selectedIndex) chosen.set(j, values[select.selectedIndex - 1]);
      else chosen.delete(j);
      filter();
    };
  }
  search.oninput = filter;
  for (const [id, step] of [["previous", -1], ["next", 1]])
    document.getElementById(id).onclick = () => {
      page += step;
      draw();
    };
  draw();
})();
