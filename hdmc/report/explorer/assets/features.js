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
import { GREY, INK, Plot } from "./plot.js";
import { FeatureTable } from "./table.js";
import { ValuesView } from "./values.js";

const UP = "#D55E00";
const DOWN = "#0072B2";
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
  const numbers = Object.fromEntries(
    Object.entries(comparison.numbers).map(([name, codes]) => [name, spread(codes, decode)]),
  );
  const p = numbers.p_value;
  const isTested = (feature) => !Number.isNaN(p[feature]);
  return {
    name: comparison.name,
    pair: comparison.pair,
    points: points.filter(isTested),
    everything: points.filter(isTested).concat(indices(p.length).filter((i) => !isTested(i))),
    feature: features.ids,
    symbol: features.symbols,
    mean: Float64Array.from(features.mean, decode),
    ...numbers,
    caveat: Array.from(spread(comparison.caveat, Number), (code) => features.caveats[code] ?? ""),
    significant: spread(comparison.significant, Number),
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
    this.table = new FeatureTable(features, choose, () => this.draw());
    this.values = features.values && new ValuesView(samples, features);
    this.summary = element("p", { id: "feature-summary", role: "status" });
    this.key = element("div", { id: "feature-key" });
    this.leftOut = element("p", { id: "feature-left-out", class: "soft" });
    this.title = element("h4", { id: "feature-name" });
    this.result = element("p", { id: "feature-result" });
    const chosen = element("div", { role: "status" }, this.title, this.result);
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
      element(
        "div",
        { class: this.values?.isWide ? "" : "panels" },
        element("div", {}, chosen, this.values?.node),
      ),
    );
    mount.hidden = false;
    this.changeComparison();
  }

  changeComparison() {
    const { features, setMenu } = this;
    const comparison = features.comparisons[this.comparisonMenu.selectedIndex];
    this.tests = testsOf(features, comparison);
    this.summary.textContent =
      `${comparison.name}: ${whole(comparison.nSignificant)} of ${counted(features.total, "feature")} ` +
      `significant at q ≤ ${features.alpha}. Choose one in a plot or in the table, where they are bold.`;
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
    const members = this.features.sets?.members[this.setMenu.value];
    const inSet = new Set(members);
    const { everything } = this.tests;
    this.hasSet = Boolean(members);
    this.table.show(this.tests, members ? everything.filter((row) => inSet.has(row)) : everything);
    this.showChosen();
  }

  choose(feature) {
    this.choice = feature;
    this.showChosen();
  }

  /** Until the reader chooses, the first row stands in. */
  get chosen() {
    return this.choice ?? this.table.candidates[0] ?? this.tests.everything[0];
  }

  nameOf(feature) {
    const [id, symbol] = [this.features.ids[feature], this.features.symbols[feature]];
    return symbol && symbol !== id ? `${symbol} (${id})` : id;
  }

  resultOf(feature) {
    const { difference, q_value, significant } = this.tests;
    const verdict = significant[feature] ? "significant" : "not significant";
    return `difference ${showNumber(difference[feature])}, q ${showProbability(q_value[feature])}, ${verdict}`;
  }

  holds(feature) {
    return !Number.isNaN(this.tests.p_value[feature]);
  }

  showChosen() {
    const { chosen, tests, values } = this;
    this.title.textContent = this.nameOf(chosen);
    const result = this.holds(chosen)
      ? this.resultOf(chosen)
      : this.tests.caveat[chosen] || "this page does not hold its test";
    let absence = "";
    if (!values) absence = " This report was made without the samples' values.";
    else if (!values.show(chosen, this.nameOf(chosen))) {
      absence = " Its values did not fit in this page: see tables/matrix.parquet.";
    }
    this.result.textContent = `${tests.name}: ${result}.${absence}`;
    this.table.mark(chosen);
    this.draw();
  }

  /** The features that the gene set or the search picks out, as a layer. */
  marked() {
    const { table, features, setMenu } = this;
    if (!this.hasSet && !table.query) return [];
    const points = table.rows.filter((feature) => this.holds(feature));
    const text = table.query
      ? `Found by the search (${whole(points.length)})`
      : `${features.sets.names[setMenu.value]} (${whole(points.length)} of ${whole(features.sets.sizes[setMenu.value])})`;
    return [{ text, points, colour: INK, size: points.length > FEW_FEATURES ? 3 : 6 }];
  }

  draw() {
    const { tests, chosen } = this;
    const { points, significant, difference } = tests;
    const size = points.length > FEW_FEATURES ? 2.5 : 5;
    const layer = (text, colour, test) => {
      const own = points.filter(test);
      return { text: `${text} (${whole(own.length)})`, points: own, colour, size };
    };
    const layers = [
      layer("Not significant", GREY, (i) => !significant[i]),
      layer("Lower", DOWN, (i) => significant[i] && difference[i] < 0),
      layer("Higher", UP, (i) => significant[i] && difference[i] >= 0),
      ...this.marked(),
    ];
    this.key.replaceChildren(legend(layers.map((own) => ({ ...own, shape: "■" }))));
    const shared = {
      points,
      layers,
      chosen: this.holds(chosen) ? chosen : undefined,
      describe: (feature) => `${shortened(this.nameOf(feature), 60)}: ${this.resultOf(feature)}`,
    };
    const differences = {
      title: `Difference, ${shortened(tests.name, 44)}`,
      values: difference,
      zero: true,
    };
    this.volcano.show({
      ...shared,
      label: `Volcano plot of ${tests.name}. Enter chooses a feature.`,
      x: differences,
      y: { title: "−log10 p", values: tests.height, zero: true },
    });
    this.meanDifference.show({
      ...shared,
      label: `Mean–difference plot of ${tests.name}. Enter chooses a feature.`,
      x: this.means,
      y: differences,
    });
  }
}
