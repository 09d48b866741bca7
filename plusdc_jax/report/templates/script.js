"use strict";
// Labels only ever become text nodes. A board draws the rows in view, however many it holds.
const PAGE = 25;
const dataOf = (node) => JSON.parse(node.querySelector("script").textContent);
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const collator = new Intl.Collator(undefined, { numeric: true });

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function finder(labels) {
  let keys;
  return (query) => {
    keys ??= labels.map(folded);
    const wanted = folded(query.trim());
    return (row) => keys[row].includes(wanted);
  };
}

function drawRow(body, data, row, least, span) {
  const line = add(body, "tr");
  data.columns.forEach((column, at) => {
    const value = column[row];
    const text = value === null ? "–" : data.digits[at] === null ? value : value.toFixed(data.digits[at]);
    add(line, "td", { textContent: text, className: at === 1 ? "text" : "" });
    if (at !== 2) return;
    const [low, middle, high] = data.bar.map(
      (each) => (100 * ((data.columns[each][row] ?? value) - least)) / span,
    );
    const bar = add(add(line, "td", { className: "bar" }), "div");
    Object.assign(add(bar, "i").style, { left: `${low}%`, right: `${100 - high}%` });
    add(bar, "b").style.left = `${middle}%`;
  });
}

// Up to six ticks, a round step apart, counted from the line of reference.
function drawAxis(node, zero, least, span) {
  const left = (value) => `${(100 * (value - least)) / span}%`;
  node.querySelector("table").style.setProperty("--zero", left(zero));
  const axis = node.querySelector(".axis div");
  axis.replaceChildren();
  const power = 10 ** Math.floor(Math.log10(span / 5));
  const step = power * [1, 2, 5, 10].find((each) => power * each >= span / 5);
  const [first, last] = [Math.ceil((least - zero) / step), Math.floor((least + span - zero) / step)];
  for (let at = first; at <= last; at++) {
    const className = last - first > 2 && at % 2 ? "minor" : "";
    const textContent = Number((zero + at * step).toPrecision(6));
    add(axis, "span", { textContent, className }).style.left = left(zero + at * step);
  }
}

function startBoard(node) {
  const data = dataOf(node);
  const [body, search, more] = ["tbody", "input", "p button"].map((each) => node.querySelector(each));
  const headings = [...node.querySelectorAll("th")];
  const matching = finder(data.columns[1]);
  const order = data.columns[0].map((_, row) => row);
  let limit = PAGE;

  function draw() {
    const rows = search.value.trim() ? order.filter(matching(search.value)) : order;
    body.replaceChildren();
    const shown = rows.slice(0, limit);
    const ends = shown.flatMap((row) => data.bar.map((at) => data.columns[at][row] ?? data.columns[2][row]));
    const least = ends.reduce((a, b) => Math.min(a, b), data.zero);
    const span = ends.reduce((a, b) => Math.max(a, b), data.zero) - least || 1;
    drawAxis(node, data.zero, least, span);
    shown.forEach((row) => drawRow(body, data, row, least, span));
    const counts = [Math.min(limit, rows.length), rows.length].map((each) => each.toLocaleString("en"));
    node.querySelector(".count").textContent = counts.join(" of ");
    more.hidden = limit >= rows.length;
  }

  function sort(heading) {
    const at = Number(heading.dataset.column);
    const column = data.columns[at];
    const before = heading.getAttribute("aria-sort");
    const up = before ? before === "descending" : at < 2;
    const compare = typeof column[0] === "string" ? collator.compare : (a, b) => a - b;
    order.sort((a, b) => (up ? 1 : -1) * (compare(column[a], column[b]) || a - b));
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", up ? "ascending" : "descending");
    draw();
  }

  for (const heading of headings) {
    const textContent = heading.textContent;
    heading.replaceChildren();
    add(heading, "button", { type: "button", textContent });
    heading.addEventListener("click", () => sort(heading));
  }
  headings[0].setAttribute("aria-sort", "ascending");
  search.addEventListener("input", () => ((limit = PAGE), draw()));
  more.addEventListener("click", () => ((limit += 4 * PAGE), draw()));
  draw();
  return { labels: data.columns[1], values: data.columns[2], matching };
}

function startDuel(node, { labels, values, matching }) {
  const { z, unit, gaps, errors, delta, drawing } = dataOf(node);
  const inputs = [...node.querySelectorAll("input")];
  const percent = (chance) => `${(100 * chance).toFixed(1)}%`;
  const total = (lead) => 2 * Math.cosh(lead / 2) + delta;
  const wins = (lead) => percent(Math.exp(lead / 2) / total(lead));

  // As in `contrast`: normal in the log-odds of a win, with the errors of the lead and of log δ.
  function interval(a, b, lead, error) {
    const rest = delta + Math.exp(-lead / 2);
    const [odds, drawn] = [lead / 2 - Math.log(rest), delta / rest];
    const slope = 1 - drawn / 2;
    const ties = drawing ? drawn * (drawn * drawing.at(-1) - 2 * slope * (drawing[a] - drawing[b])) : 0;
    const margin = z * Math.sqrt((slope * error) ** 2 + ties);
    return [odds - margin, odds + margin].map((end) => percent(1 / (1 + Math.exp(-end))));
  }

  function verdict() {
    const [a, b] = inputs.map((input) => labels.indexOf(input.value.trim()));
    if (a < 0 || b < 0 || a === b) return "Choose two different items.";
    const lead = (values[a] - values[b]) / unit;
    const error = gaps ? gaps[Math.max(a, b)][Math.min(a, b)] : errors && Math.hypot(errors[a], errors[b]);
    const range = error === null ? "" : ` (${interval(a, b, lead, error).join(" to ")})`;
    const draw = delta ? ` A draw has ${percent(delta / total(lead))}, and a loss ${wins(-lead)}.` : "";
    return `${labels[a]} beats ${labels[b]} with a chance of ${wins(lead)}${range}.${draw}`;
  }

  function offer(input) {
    const fits = matching(labels.includes(input.value) ? "" : input.value);
    input.list.replaceChildren();
    for (let row = 0; row < labels.length && input.list.children.length < 50; row++) {
      if (fits(row)) add(input.list, "option", { value: labels[row] });
    }
    node.querySelector("output").textContent = verdict();
  }

  inputs.forEach((input, at) => {
    input.value = labels[at] ?? "";
    input.addEventListener("focus", () => (input.select(), offer(input)));
    input.addEventListener("input", () => offer(input));
  });
  node.querySelector("output").textContent = verdict();
}

document.querySelectorAll(".live").forEach((node) => (node.hidden = false));
const boards = [...document.querySelectorAll(".board")].map(startBoard);
const duel = document.getElementById("duel");
if (duel) startDuel(duel, boards[0]);
