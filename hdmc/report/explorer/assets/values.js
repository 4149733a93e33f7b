// One feature's value in every sample, as a plot that follows the design and as a table.

import { counted, decodeRow, indices, showStepped } from "./data.js";
import { element, fillTable, labelled, legend, menu, scrolling } from "./elements.js";
import { INK } from "./pens.js";
import { GREY, Plot } from "./plot.js";
import { cellOf, colouring, describeSample, markSize } from "./samples.js";
import { tableSaver } from "./saving.js";

// The share of a category's width that its marks take up
const BAND = 0.6;
// With more, the plot needs the page's whole width.
const MOST_IN_HALF_WIDTH = 30;
// By the codes of `Fill`. A missing value has only a placeholder, which the tests leave out.
const ORIGINS = ["measured", "imputed", "missing"];

function gathered(items, keyOf) {
  const lists = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!lists.has(key)) lists.set(key, []);
    lists.get(key).push(item);
  }
  return [...lists.values()];
}

/** Place the samples along a column. Within a category, each group has its own strip. */
function arrange(points, column, group) {
  if (column.numbers) {
    return {
      x: { title: column.name, values: points.map((i) => column.numbers[column.codes[i]]) },
      cells: [],
    };
  }
  const isCrossed = Boolean(group) && group !== column;
  const strips = isCrossed ? group.levels.length : 1;
  const stripOf = (sample) => (isCrossed ? group.codes[sample] : 0);
  const width = BAND / strips;
  const values = [];
  const cells = gathered(points, (i) => column.codes[i] * strips + stripOf(i)).map((members) => {
    const centre = column.codes[members[0]] + width * (stripOf(members[0]) - (strips - 1) / 2);
    for (const [i, sample] of members.entries()) {
      values[sample] = centre + 0.7 * width * ((i + 0.5) / members.length - 0.5);
    }
    return { members, centre, width, group: group?.codes[members[0]] ?? 0 };
  });
  return { x: { title: column.name, categories: column.levels, values }, cells, isCrossed };
}

const leftToRight = (corners) => corners.sort((a, b) => a[0] - b[0]);

/** A bar at each cell's mean. With two factors, a line joins each group's means. */
function meanLines(cells, isCrossed, values, layers) {
  const mean = ({ members }) => members.reduce((sum, i) => sum + values[i], 0) / members.length;
  const bars = cells.map((cell) => ({
    corners: [-0.5, 0.5].map((side) => [cell.centre + side * cell.width, mean(cell)]),
    colour: layers[cell.group].colour,
    width: 2,
  }));
  const profiles = gathered(isCrossed ? cells : [], (cell) => cell.group).map((own) => ({
    corners: leftToRight(own.map((cell) => [cell.centre, mean(cell)])),
    colour: layers[own[0].group].colour,
    width: 2,
  }));
  return [...bars, ...profiles];
}

export class ValuesView {
  constructor(samples, features) {
    Object.assign(this, { samples, stored: features.values, unit: features.unit });
    const withRole = (role) => samples.columns.find((column) => column.role === role);
    this.design = samples.columns.filter((column) => column.role);
    this.group = withRole("group");
    this.choices = [withRole("trend"), withRole("second_factor"), this.group].filter(Boolean);
    this.isWide = this.choices.some(
      (own) => !own.numbers && own.levels.length > MOST_IN_HALF_WIDTH,
    );
    this.points = indices(samples.names.length);
    this.subjects = samples.subjects ? gathered(this.points, (i) => samples.subjects[i]) : [];
    this.marks = this.group
      ? colouring(samples, this.group)
      : {
          layers: [{ points: this.points, colour: INK, shape: "o", size: markSize(samples) }],
          key: [],
        };

    this.plot = new Plot("value-plot");
    this.against = menu(
      "value-against",
      this.choices.map((column) => column.name),
      () => this.draw(),
    );
    this.key = element("div", { id: "value-key" });
    const unadjusted = samples.adjustedFor.length
      ? ` The tests allow for ${samples.adjustedFor.join(", ")}; these values do not.`
      : "";
    this.table = element("table", { id: "value-table" });
    this.details = element(
      "details",
      { class: "long" },
      element("summary", {}, "These values as a table"),
      scrolling("Each sample's value", this.table),
      tableSaver(this.table, "Save these values", () => [this.name, "values"]),
    );
    this.details.addEventListener("toggle", () => this.fillTable());
    this.node = element(
      "div",
      {},
      this.choices.length > 1 &&
        element("div", { class: "controls" }, labelled("Against", this.against)),
      this.plot.node,
      this.key,
      element("p", { class: "soft" }, `Each mark is a sample, as it was analysed.${unadjusted}`),
      this.details,
    );
  }

  /** Show a feature, and return whether the page holds its values. */
  show(feature, name) {
    const row = this.stored.feature.indexOf(feature);
    this.node.hidden = row < 0;
    if (row < 0) return false;
    this.name = name;
    this.values = decodeRow(this.stored, row);
    this.textOf = (sample) => showStepped(this.values[sample], this.stored.exponent[row]);
    const { fills } = this.stored;
    this.origins = this.points.map((i) => ORIGINS[fills?.[row * this.points.length + i] ?? 0]);
    this.draw();
    this.fillTable();
    return true;
  }

  draw() {
    const { samples, values, origins, marks } = this;
    const column = this.choices[this.against.selectedIndex];
    const those = (origin, points) => points.filter((i) => origins[i] === origin);
    const drawn = (points) => points.filter((i) => origins[i] !== "missing");
    const points = drawn(this.points);
    const { x, cells, isCrossed } = arrange(points, column, this.group);
    const measured = cells.filter((cell) => those("measured", cell.members).length);
    const subjectLines = this.subjects
      .map((members) => leftToRight(drawn(members).map((i) => [x.values[i], values[i]])))
      .filter((corners) => corners.length > 1)
      .map((corners) => ({ corners, colour: GREY }));
    const [imputed, missing] = ["imputed", "missing"].map(
      (kind) => those(kind, this.points).length,
    );
    const key = [
      ...marks.key,
      imputed && { text: `Imputed (${imputed})`, colour: INK, shape: "o", isHollow: true },
      measured.length && { text: "Mean", colour: INK, shape: "-" },
      subjectLines.length && { text: "One subject", colour: GREY, shape: "-" },
      missing && { text: `Not drawn: ${counted(missing, "missing value")}` },
    ].filter(Boolean);
    this.key.replaceChildren(legend(key));
    this.plot.show({
      title: `${this.name} in each sample, by ${column.name}`,
      file: [this.name, "by", column.name],
      x,
      y: { title: this.unit, values },
      points: points.sort((a, b) => x.values[a] - x.values[b]),
      layers: marks.layers.flatMap((layer) => [
        { ...layer, points: those("measured", layer.points) },
        { ...layer, points: those("imputed", layer.points), isHollow: true },
      ]),
      lines: [...subjectLines, ...meanLines(measured, isCrossed, values, marks.layers)],
      key,
      describe: (i) =>
        `${describeSample(samples, i, this.design)} · ${origins[i]} ${this.textOf(i)}`,
    });
  }

  /** Thousands of rows are slow to lay out, so they wait until the table is open. */
  fillTable() {
    if (!this.details.open) return;
    const { points, origins } = this;
    fillTable(this.table, [
      ["Sample", this.samples.names],
      ...this.design.map((column) => [column.name, points.map((i) => cellOf(column, i))]),
      ["Value is", this.stored.fills ? origins : []],
      [`>${this.unit}`, points.map((i) => (origins[i] === "missing" ? "" : this.textOf(i)))],
    ]);
  }
}
