// The features of one comparison: two plots, the table and the chosen feature, kept in step.

import {
  counted,
  decode,
  decodeRow,
  indices,
  SMALLEST,
  showNumber,
  showProbability,
  whole,
} from "./data.js";
import { element, labelled, legend, menu, setOptions, shortened } from "./elements.js";
import { FeaturePanel, nameOf } from "./panel.js";
import { INK } from "./pens.js";
import { GREY, Plot, rings } from "./plot.js";
import { FeatureTable } from "./table.js";

const UP = "#D55E00";
const DOWN = "#0072B2";
const WITHIN = "#009E73";
const FEW_FEATURES = 500;
const NO_SET = -1;

/** A comparison's columns, indexed by feature. A test that the page does not hold is NaN. */
function testsOf(features, comparison) {
  const points = Array.from(comparison.feature);
  const spread = (codes, read) => {
    const values = new Float64Array(features.ids.length).fill(NaN);
    for (const [i, feature] of points.entries()) values[feature] = read(codes[i]);
    return values;
  };
  const spreadAll = (columns, read) =>
    Object.fromEntries(Object.entries(columns).map(([name, codes]) => [name, spread(codes, read)]));
  const numbers = spreadAll(comparison.numbers, decode);
  const p = numbers.p_value;
  const isTested = (feature) => !Number.isNaN(p[feature]);
  return {
    name: comparison.name,
    pair: comparison.pair,
    points: points.filter(isTested),
    everything: points.filter(isTested).concat(indices(p.length).filter((i) => !isTested(i))),
    feature: features.ids,
    symbol: features.symbols,
    description: features.descriptions,
    mean: Float64Array.from(features.mean, decode),
    ...numbers,
    caveat: Array.from(spread(comparison.caveat, Number), (code) => features.caveats[code] ?? ""),
    ...spreadAll(comparison.verdicts, Number),
    height: p.map((value) => -Math.log10(Math.max(value, SMALLEST))),
  };
}

/** The options of the gene sets' menu. Only pairs of groups have tests of sets. */
function setOptionsOf(sets, { pair }) {
  const tests = sets.tests.find((own) => own.pair.every((group, i) => group === pair?.[i]));
  if (!tests) return sets.names.entries();
  return Array.from(tests.set, (set, i) => {
    const q = showProbability(decode(tests.q[i]));
    return [set, `${sets.names[set]} (${tests.up[i] ? "up" : "down"}, q ${q})`];
  });
}

/** The kinds of point, as [text, colour, test]. They are those of the static figures. */
function kindsOf({ significant, beyond, within, difference }, bound) {
  const [called, size] = beyond ? [beyond, ` by over ${bound}`] : [significant, ""];
  return [
    [beyond ? "Undecided" : "Not significant", GREY, (i) => !called[i] && !within?.[i]],
    within && [`Within ${bound}`, WITHIN, (i) => within[i]],
    [`Down${size}`, DOWN, (i) => called[i] && difference[i] <= 0],
    [`Up${size}`, UP, (i) => called[i] && difference[i] > 0],
  ].filter(Boolean);
}

function whatIsLeftOut({ total, ids, values, sets, dropped }, comparison) {
  const part = (held, all, what) => held < all && `${whole(held)} of the ${whole(all)} ${what}`;
  const parts = [
    part(ids.length, total, "features"),
    comparison.feature.length < ids.length &&
      part(comparison.feature.length, total, "tests of this comparison"),
    values &&
      values.feature.length < ids.length &&
      `the samples' values for ${counted(values.feature.length, "feature")}`,
    sets && part(sets.names.length, sets.total, "gene sets"),
  ].filter(Boolean);
  return [
    parts.length &&
      `To stay small, this page holds only ${parts.join("; ")}. Those with the smallest p-values were kept; the run's tables folder has everything.`,
    comparison.feature.length < total &&
      "The two plots, and the counts in their key, lack the other features.",
    dropped.ids.length < dropped.total &&
      `Of the ${counted(dropped.total, "feature")} not tested, ${whole(dropped.total - dropped.ids.length)} cannot be looked up here.`,
  ]
    .filter(Boolean)
    .join(" ");
}

export class FeatureExplorer {
  constructor(mount, features, samples) {
    this.features = features;
    this.means = { title: `Mean ${features.unit}`, values: decodeRow(features.meanPlace, 0) };
    const choose = (feature) => this.choose(feature);
    const names = features.comparisons.map((comparison) => comparison.name);
    this.comparisonMenu = menu("feature-comparison", names, () => this.changeComparison());
    const counts = features.comparisons.map((comparison) => comparison.nSignificant);
    this.comparisonMenu.selectedIndex = counts.reduce(
      (best, count, i) => (count > counts[best] ? i : best),
      0,
    );
    this.setMenu = menu("feature-set", [], () => this.changeSet());
    this.volcano = new Plot("volcano", choose);
    this.meanDifference = new Plot("mean-difference", choose);
    this.table = new FeatureTable(features, choose, () => this.showChosen());
    this.panel = new FeaturePanel(features, samples);
    // The chosen feature's id. As a control, it is kept in the address.
    this.choice = element("input", { id: "feature", type: "hidden" });
    this.choice.addEventListener("input", () => this.showChosen());
    this.summary = element("p", { id: "feature-summary", role: "status" });
    this.key = element("div", { id: "feature-key" });
    this.leftOut = element("p", { id: "feature-left-out", class: "soft" });
    mount.append(
      element("h3", {}, "Look up any feature"),
      element(
        "div",
        { class: "controls" },
        labelled("Comparison", this.comparisonMenu),
        features.sets && labelled("Mark a gene set", this.setMenu),
      ),
      this.summary,
      element("div", { class: "panels" }, this.volcano.node, this.meanDifference.node),
      this.key,
      this.leftOut,
      this.table.node,
      this.choice,
      this.panel.node,
    );
    mount.hidden = false;
    this.changeComparison();
  }

  changeComparison() {
    const { features, setMenu } = this;
    const comparison = features.comparisons[this.comparisonMenu.selectedIndex];
    this.comparison = comparison;
    this.tests = testsOf(features, comparison);
    this.summary.textContent =
      `${comparison.name}: ${whole(comparison.nSignificant)} of ${counted(features.total, "feature")} ` +
      `significant at q ≤ ${features.alpha}. Choose one in a plot or in the table, where they are bold.` +
      (comparison.bound ? ` The colours are those of the test against ${comparison.bound}.` : "");
    this.leftOut.textContent = whatIsLeftOut(features, comparison);
    const set = setMenu.value || NO_SET;
    setOptions(setMenu, [
      [NO_SET, "None"],
      ...(features.sets ? setOptionsOf(features.sets, comparison) : []),
    ]);
    setMenu.value = set;
    this.changeSet();
  }

  changeSet() {
    const { sets } = this.features;
    const members = sets?.members[this.setMenu.value];
    const inSet = new Set(members);
    const { everything } = this.tests;
    const candidates = members ? everything.filter((row) => inSet.has(row)) : everything;
    this.table.show(this.tests, candidates, sets?.names[this.setMenu.value]);
  }

  choose(feature) {
    const id = this.features.ids[feature] ?? "";
    if (id === this.choice.value) return;
    this.choice.value = id;
    this.choice.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Until the reader chooses, what the search finds stands in, or else the first row. */
  showChosen() {
    const { table } = this;
    const choice = this.features.ids.indexOf(this.choice.value);
    const standIn = () => (table.query ? table.best : table.rows[0]);
    const chosen = choice < 0 ? standIn() : choice;
    this.panel.show(chosen, this.comparison);
    table.mark(chosen);
    this.draw(chosen);
  }

  isTested(feature) {
    return this.tests.p_value[feature] >= 0;
  }

  /** The rows of the table as a layer, if a gene set or the search picks them out. */
  marked() {
    const { set, query, rows, conditions } = this.table;
    if (!set && !query) return [];
    const points = rows.filter((feature) => this.isTested(feature));
    const ofAll = set ? ` of ${whole(this.features.sets.sizes[this.setMenu.value])}` : "";
    const text = `${[set, ...conditions].filter(Boolean).join(", ")} (${whole(rows.length)}${ofAll})`;
    return [{ text, points, colour: INK, size: points.length > FEW_FEATURES ? 3 : 6 }];
  }

  draw(chosen) {
    const { tests, features } = this;
    const { points, difference, q_value } = tests;
    const size = points.length > FEW_FEATURES ? 2.5 : 5;
    const layers = kindsOf(tests, this.comparison.bound).map(([text, colour, test]) => ({
      text: `${text} (${whole(this.comparison.feature.filter(test).length)})`,
      points: points.filter(test),
      colour,
      size,
    }));
    layers.push(...this.marked());
    const untested = this.comparison.feature.length - points.length;
    const key = [...layers];
    if (untested) key.push({ text: `Not drawn: ${whole(untested)} without a test` });
    this.key.replaceChildren(legend(key));
    if (this.isTested(chosen)) {
      layers.push(rings([chosen], "", (i) => features.symbols[i] || features.ids[i]));
    }
    const describe = (i) =>
      `${shortened(nameOf(features, i), 60)}: difference ${showNumber(difference[i])}, q ${showProbability(q_value[i])}`;
    const differences = {
      title: `Difference, ${shortened(tests.name, 44)}`,
      values: difference,
      zero: true,
    };
    const show = (plot, kind, x, y) =>
      plot.show({
        title: `${kind} plot of ${tests.name}`,
        file: [kind.toLowerCase(), tests.name, this.table.set],
        x,
        y,
        points,
        layers,
        key,
        describe,
      });
    const evidence = { title: "−log10 p", values: tests.height, zero: true };
    show(this.volcano, "Volcano", differences, evidence);
    show(this.meanDifference, "Mean–difference", this.means, differences);
  }
}
