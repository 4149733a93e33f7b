// Saves what the page shows, under a name that says what it is.

import { button, element } from "./elements.js";

const LONGEST_PART = 40;
const LONGEST_STEM = 120;
// A spreadsheet would run a cell that starts so, unless it is a number.
const FORMULA = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/;
const NUMBER = /^[-−]?\d+(\.\d+)?(e[-−+]\d+)?$/;

export const csvText = (text) => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;

/** The file is named after those of `parts` that are not empty. */
export function download(parts, suffix, text) {
  const words = (part) => part.match(/[\p{L}\p{N}+.-]+/gu)?.join("_") ?? "";
  const stems = parts.filter(Boolean).map((part) => words(part).slice(0, LONGEST_PART));
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href, download: `${stems.join("-").slice(0, LONGEST_STEM)}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function saveCsv(parts, rows) {
  // The byte-order mark makes Excel read UTF-8.
  download(parts, "csv", `\ufeff${rows.map((cells) => `${cells.join(",")}\r\n`).join("")}`);
}

/** A button that saves a table which is on the page in full. */
export function tableSaver(table, text, nameParts) {
  const cell = ({ textContent }) =>
    NUMBER.test(textContent) ? textContent.replaceAll("−", "-") : csvText(textContent);
  const rows = () => Array.from(table.rows, (row) => Array.from(row.cells, cell));
  return button(text, () => saveCsv(nameParts(), rows()), { class: "save" });
}
