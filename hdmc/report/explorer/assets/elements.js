// Builds elements. Text only ever enters the page as text nodes, never as markup.

import { whole } from "./data.js";
import { drawMark, svgPen } from "./pens.js";

const MOST_IN_LEGEND = 60;

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

export function button(text, action, attributes = {}) {
  const node = element("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", action);
  return node;
}

/** Fill a select with [value, text] pairs. */
export function setOptions(select, options) {
  select.replaceChildren();
  for (const [value, text] of options) select.append(element("option", { value }, text));
}

/** A select whose values are the positions of `texts`. */
export function menu(id, texts, action) {
  const select = element("select", { id });
  setOptions(select, texts.entries());
  select.addEventListener("input", action);
  return select;
}

export function labelled(text, control) {
  return element("div", { class: "control" }, element("label", { for: control.id }, text), control);
}

export function scrolling(name, content) {
  const attributes = { class: "scroll", role: "region", "aria-label": name, tabindex: 0 };
  return element("div", attributes, content);
}

/** Fill a table from [title, cells] for each column that is not empty. ">" starts a number's. */
export function fillTable(table, columns) {
  const shown = columns.filter(([, cells]) => cells.some((text) => text && text !== "–"));
  const row = (tag, textOf) =>
    element(
      "tr",
      {},
      ...shown.map(([title, cells]) =>
        element(tag, { class: title[0] === ">" ? "number" : "" }, textOf(title, cells)),
      ),
    );
  const body = element("tbody");
  for (const i of columns[0][1].keys()) body.append(row("td", (_, cells) => cells[i]));
  const head = row("th", (title) => title.replace(/^>/, ""));
  table.replaceChildren(element("thead", {}, head), body);
}

/** A key, from entries of {text, colour, shape, isHollow}. One without a colour is a remark. */
export function legend(entries) {
  const items = entries.slice(0, MOST_IN_LEGEND).map((entry) => {
    if (!entry.colour) return element("li", {}, entry.text);
    const pen = svgPen(-7, -7, 14, 14);
    drawMark(pen, [0, 0], entry, 9);
    pen.node.setAttribute("aria-hidden", true);
    return element("li", {}, pen.node, entry.text);
  });
  const more = entries.length - items.length;
  if (more) items.push(element("li", {}, `and ${whole(more)} more`));
  return element("ul", { class: "legend" }, ...items);
}

export function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const half = Math.floor((most - 1) / 2);
  return `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}`;
}
