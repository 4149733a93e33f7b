// The map of the samples.

import { counted, decodeRow, indices } from "./data.js";
import { element, labelled, legend, menu, setOptions } from "./elements.js";
import { GREY, Plot, rings } from "./plot.js";

// From light orange to dark blue, so that the order survives any colour blindness.
const SCALE = [
  [240, 170, 40],
  [40, 150, 140],
  [30, 30, 110],
];
const MANY_SAMPLES = 300;

export const markSize = (samples) => (samples.names.length > MANY_SAMPLES ? 5 : 9);
export const cellOf = (column, sample) => column.levels[column.codes[sample]] || "(blank)";

function scaleColour(fraction) {
  const position = fraction * (SCALE.length - 1);
  const step = Math.min(Math.floor(position), SCALE.length - 2);
  const mixed = SCALE[step].map(
    (from, i) => from + (position - step) * (SCALE[step + 1][i] - from),
  );
  return `rgb(${mixed.map(Math.round)})`;
}

/** One layer of marks for each value of a column, and the entries of their legend. */
export function colouring(samples, column) {
  const { colours, shapes } = samples;
  const layers = column.levels.map((level, i) => ({
    points: [],
    text: level || "(blank)",
    colour: colours[i % colours.length],
    shape: shapes[column.numbers ? 0 : i % shapes.length],
    size: markSize(samples),
  }));
  for (const [sample, code] of column.codes.entries()) layers[code].points.push(sample);
  if (!column.numbers) {
    const key = layers.map((layer) => ({
      ...layer,
      text: `${layer.text} (${layer.points.length})`,
    }));
    return { layers, key };
  }
  // The numbers rise, and the blanks come last.
  const known = column.numbers.filter((number) => number !== null);
  const range = known.at(-1) - known[0] || 1;
  for (const [i, layer] of layers.entries()) {
    layer.colour = i < known.length ? scaleColour((known[i] - known[0]) / range) : GREY;
  }
  const quartiles = [0, 0.25, 0.5, 0.75, 1].map((share) => Math.round(share * (known.length - 1)));
  return {
    layers,
    key: [...new Set(quartiles)].map((i) => layers[i]).concat(layers.slice(known.length)),
  };
}

export function describeSample(samples, sample, columns) {
  const cells = [...new Set(columns)].map((column) => `${column.name}: ${cellOf(column, sample)}`);
  if (samples.flags[sample]) cells.push(`flagged: ${samples.flags[sample]}`);
  return [samples.names[sample], ...cells].join(" · ");
}

function columnsLeftOut({ identifiers, tooMany }) {
  const sentences = [];
  if (identifiers.length) {
    sentences.push(`Left out, as text that differs for every sample: ${identifiers.join(", ")}.`);
  }
  if (tooMany.length) {
    sentences.push(
      `To keep this page small, it leaves out the sheet's last ${counted(tooMany.length, "column")}.`,
    );
  }
  return sentences.join(" ");
}

export function exploreSamples(mount, samples) {
  const { columns } = samples;
  const points = indices(samples.names.length);
  const design = columns.filter((column) => column.role);
  const flagged = points.filter((sample) => samples.flags[sample]);
  const flags = flagged.length
    ? [rings(flagged, `Flagged (${flagged.length})`, (sample) => samples.names[sample])]
    : [];
  const plot = new Plot("sample-map");
  const key = element("div", { id: "sample-key" });
  const colour = menu(
    "sample-colour",
    columns.map((column) => column.name),
    draw,
  );
  colour.value = Math.max(
    0,
    columns.findIndex((column) => column.role === "group"),
  );
  const across = menu("sample-across", [], draw);
  const up = menu("sample-up", [], draw);
  const views = ["As measured", `With ${samples.removed.join(", ")} removed`];
  const view = menu("sample-view", views, changeView);
  const components = () => (view.selectedIndex ? samples.adjusted : samples.plain);

  function changeView() {
    const names = components().shares.map(
      (share, i) => `PC${i + 1} (${(100 * share).toFixed(1)}%)`,
    );
    for (const [usual, select] of [across, up].entries()) {
      const before = select.selectedIndex;
      setOptions(select, names.entries());
      select.selectedIndex = before >= 0 && before < names.length ? before : usual;
    }
    draw();
  }

  function draw() {
    const column = columns[colour.selectedIndex];
    const marks = colouring(samples, column);
    const [x, y] = [across, up].map((select) => ({
      title: select.selectedOptions[0].text,
      values: decodeRow(components().scores, select.selectedIndex),
    }));
    const entries = [...marks.key, ...flags];
    const adjusted = view.selectedIndex ? views[1].replace("With", "with") : "";
    key.replaceChildren(legend(entries));
    plot.show({
      title: `Samples by ${column.name}, on ${x.title} and ${y.title}${adjusted && `, ${adjusted}`}`,
      file: ["samples", column.name, ...[x, y].map((axis) => axis.title.split(" ")[0]), adjusted],
      x,
      y,
      points,
      layers: [...marks.layers, ...flags],
      key: entries,
      describe: (sample) => describeSample(samples, sample, [...design, column]),
    });
  }

  mount.append(
    element("h3", {}, "Which sample is that?"),
    element(
      "div",
      { class: "controls" },
      labelled("Colour by", colour),
      labelled("Across", across),
      labelled("Up", up),
      samples.adjusted && labelled("View", view),
    ),
    element("div", { class: "panels" }, plot.node, key),
    element(
      "p",
      { class: "soft" },
      `Point at a mark, or use the arrow keys, to name it. ${columnsLeftOut(samples)}`,
    ),
  );
  mount.hidden = false;
  changeView();
}
