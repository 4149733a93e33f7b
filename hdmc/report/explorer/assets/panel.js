// The chosen feature: what it is, its result in each comparison, and its values.

import { decode, showNumber, showProbability } from "./data.js";
import { element, fillTable, scrolling } from "./elements.js";
import { tableSaver } from "./saving.js";
import { ValuesView } from "./values.js";

export function nameOf({ ids, symbols }, feature) {
  const [id, symbol] = [ids[feature], symbols[feature]];
  return symbol && symbol !== id ? `${symbol} (${id})` : id;
}

/** A feature's test in one comparison. A number that the page does not hold is NaN. */
function testOf(features, comparison, feature) {
  const row = comparison.feature.indexOf(feature);
  const numbers = Object.entries(comparison.numbers).map(([name, codes]) => [
    name,
    row < 0 ? NaN : decode(codes[row]),
  ]);
  return {
    ...Object.fromEntries(numbers),
    isSignificant: comparison.verdicts.significant[row],
    caveat: row < 0 ? "this page does not hold its test" : features.caveats[comparison.caveat[row]],
  };
}

function sentenceOf(test, confidence) {
  if (Number.isNaN(test.p_value)) return test.caveat;
  const { difference, log2_fold_change: fold, ci_lower, ci_upper, shrunk_difference } = test;
  const size = [
    `${fold === difference ? "log2 fold change" : "difference"} ${showNumber(difference)}`,
    Number.isFinite(ci_lower) &&
      `${confidence} interval ${showNumber(ci_lower)} to ${showNumber(ci_upper)}`,
    Number.isFinite(shrunk_difference) && `shrunken ${showNumber(shrunk_difference)}`,
  ];
  return [
    ...(Number.isNaN(fold) ? ["no fold change, as one side has no measured value"] : size),
    `q ${showProbability(test.q_value)}`,
    test.isSignificant ? "significant" : "not significant",
    test.caveat,
  ]
    .filter(Boolean)
    .join(", ");
}

export class FeaturePanel {
  constructor(features, samples) {
    this.features = features;
    this.values = features.values && new ValuesView(samples, features);
    this.title = element("h4", { id: "feature-name" });
    this.description = element("p", { id: "feature-description", class: "soft" });
    this.result = element("p", { id: "feature-result" });
    this.table = element("table", { id: "feature-comparisons" });
    this.body = element(
      "div",
      { class: this.values?.isWide ? "" : "panels" },
      this.values?.node,
      features.comparisons.length > 1 &&
        element(
          "div",
          { class: "long" },
          scrolling("The feature in each comparison", this.table),
          tableSaver(this.table, "Save these results", () => [this.name, "comparisons"]),
        ),
    );
    const heading = element("div", { role: "status" }, this.title, this.description, this.result);
    this.node = element("div", {}, heading, this.body);
  }

  /** Show a feature, or nothing if it is undefined. */
  show(feature, comparison) {
    const { features, values } = this;
    this.node.hidden = feature === undefined;
    if (this.node.hidden) return;
    this.name = nameOf(features, feature);
    this.title.textContent = this.name;
    this.description.textContent = features.descriptions[feature] ?? "";
    let absence = "";
    if (!values) absence = " This report was made without the samples' values.";
    else if (!values.show(feature, this.name)) {
      absence = " Its values did not fit in this page: see tables/matrix.parquet.";
    }
    const sentence = sentenceOf(testOf(features, comparison, feature), features.confidence);
    this.result.textContent = `${comparison.name}: ${sentence}.${absence}`;
    this.compare(feature);
  }

  compare(feature) {
    const { comparisons, confidence } = this.features;
    const tests = comparisons.map((comparison) => testOf(this.features, comparison, feature));
    // An interval is on the scale of the difference.
    const isLog2 = tests.every(
      (test) => Number.isNaN(test.log2_fold_change) || test.log2_fold_change === test.difference,
    );
    const numbers = (field, show = showNumber) => tests.map((test) => show(test[field] ?? NaN));
    fillTable(this.table, [
      ["Comparison", comparisons.map((comparison) => comparison.name)],
      isLog2
        ? [">log2 fold change", numbers("log2_fold_change")]
        : [">Difference", numbers("difference")],
      [`>Lower ${confidence}`, numbers("ci_lower")],
      [`>Upper ${confidence}`, numbers("ci_upper")],
      [">q", numbers("q_value", showProbability)],
      ["Caveat", tests.map((test) => test.caveat)],
    ]);
    for (const [i, row] of [...this.table.tBodies[0].rows].entries()) {
      row.classList.toggle("significant", Boolean(tests[i].isSignificant));
    }
  }
}
