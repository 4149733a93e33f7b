// The table of features: searched, filtered, sorted, shown a page at a time, and saved.

import { counted, plainNumber, showNumber, showProbability, whole } from "./data.js";
import { button, element, labelled, menu, scrolling, setOptions, shortened } from "./elements.js";
import { csvText, saveCsv } from "./saving.js";

const PAGE_ROWS = 12;
const LONGEST_NAME = 28;
const MOST_DROPPED_NAMED = 3;
const collator = new Intl.Collator("en", { numeric: true });

const searchKeys = ({ ids, symbols }) =>
  ids.map((id, i) => `\n${id}\n${symbols[i]}\n`.toLowerCase());

/** The columns that a comparison has something in. Those without a title are only saved. */
function columnsOf(tests) {
  const [reference, target] = (tests.pair ?? ["reference", "target"]).map((g) => shortened(g, 12));
  const { feature, symbol, difference, log2_fold_change: fold } = tests;
  const isLog2 = fold?.every((value, i) => Number.isNaN(value) || value === difference[i]);
  const hasSymbols = symbol.some((text, i) => text && text !== feature[i]);
  return [
    { title: "Feature", field: "feature" },
    { title: hasSymbols && "Symbol", field: "symbol" },
    { title: "log2 fold change", field: "log2_fold_change", show: showNumber },
    { title: !isLog2 && "Difference", field: "difference", show: showNumber },
    { title: "Std. error", field: "std_error", show: showNumber },
    { title: "q", field: "q_value", show: showProbability },
    { title: "p", field: "p_value", show: showProbability },
    { title: `Mean, ${reference}`, field: "reference_mean", show: showNumber },
    { title: `Mean, ${target}`, field: "target_mean", show: showNumber },
    { title: !tests.reference_mean && "Mean", field: "mean", show: showNumber },
    { title: "Caveat", field: "caveat" },
    { field: "ci_lower", show: showNumber },
    { field: "ci_upper", show: showNumber },
    { field: "shrunk_difference", show: showNumber },
    { field: "description" },
  ].filter(({ field, show }) => (show ? tests[field] : tests[field].some(Boolean)));
}

export class FeatureTable {
  /** `choose` is called with a feature, and `onChange` when the rows have changed. */
  constructor(features, choose, onChange) {
    Object.assign(this, { features, choose, onChange });
    this.keys = searchKeys(features);
    this.droppedKeys = searchKeys(features.dropped);
    this.sortedField = "p_value";
    this.direction = 1;
    const refilter = () => this.filter();
    const verdicts = ["Any", "Significant", ...features.qLimits.map((q) => `≤ ${q}`)];
    if (features.minFold) verdicts.push(`Significantly over ${features.minFold}-fold`);
    this.filters = {
      q: menu("filter-q", verdicts, refilter),
      fold: menu("filter-fold", [], refilter),
      direction: menu("filter-direction", ["Either", "Up", "Down"], refilter),
      caveat: menu("filter-caveat", ["Any", "Without", "With"], refilter),
    };

    this.search = element("input", {
      id: "feature-search",
      type: "search",
      autocomplete: "off",
      spellcheck: false,
    });
    this.search.addEventListener("input", () => {
      if (this.query) choose(undefined);
      this.filter();
    });
    this.search.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && this.query) choose(this.best);
    });
    this.head = element("tr");
    this.body = element("tbody");
    this.status = element("p", { id: "feature-status", class: "soft", role: "status" });
    this.previous = button("Previous", () => this.turn(-1));
    this.next = button("Next", () => this.turn(1));
    const head = element("thead", {}, this.head);
    this.node = element(
      "div",
      {},
      element(
        "div",
        { class: "controls" },
        labelled("Search by id or symbol", this.search),
        labelled("q", this.filters.q),
        labelled("Change", this.filters.fold),
        labelled("Direction", this.filters.direction),
        labelled("Caveat", this.filters.caveat),
      ),
      scrolling("Table of features", element("table", { id: "feature-table" }, head, this.body)),
      this.status,
      element(
        "div",
        { class: "controls" },
        this.previous,
        this.next,
        button("Save as CSV", () => this.save()),
      ),
    );
  }

  get query() {
    return this.search.value.trim().toLowerCase();
  }

  /** The feature that the search means. A whole name wins, even if hidden or never tested. */
  get best() {
    const isWhole = (key) => key.includes(`\n${this.query}\n`);
    const named = (row) => isWhole(this.keys[row]);
    const exact = this.rows.find(named) ?? this.tests.everything.find(named);
    return exact ?? (this.droppedKeys.some(isWhole) ? undefined : this.rows[0]);
  }

  /** In words, what narrows the list beyond its candidates. */
  get conditions() {
    const { q, fold, direction, caveat } = this.filters;
    const chosen = (select, before = "", after = "") =>
      select.selectedIndex && `${before}${select.selectedOptions[0].text.toLowerCase()}${after}`;
    return [
      this.query && `matching ${this.search.value.trim()}`,
      chosen(q, q.selectedOptions[0].text[0] === "≤" ? "q " : ""),
      chosen(fold),
      chosen(direction),
      chosen(caveat, "", " caveat"),
    ].filter(Boolean);
  }

  /** List `candidates`, which are the gene set `set` if any, with one comparison's `tests`. */
  show(tests, candidates, set) {
    Object.assign(this, { tests, candidates, set, fields: columnsOf(tests) });
    this.columns = this.fields.filter((column) => column.title);
    this.headers = this.columns.map((column) =>
      element(
        "th",
        { scope: "col", class: column.show ? "number" : "" },
        button(column.title, () => this.sortBy(column)),
      ),
    );
    this.head.replaceChildren(...this.headers);
    const { fold } = this.filters;
    const chosen = fold.value || 0;
    const limits = this.features.folds.map((f) =>
      tests.log2_fold_change ? `≥ ${f}-fold` : `≥ ${Math.log2(f).toFixed(2)}`,
    );
    setOptions(fold, ["Any", ...limits].entries());
    fold.value = chosen;
    this.sort();
  }

  get sortedBy() {
    const named = (field) => this.columns.find((column) => column.field === field);
    return named(this.sortedField) ?? named("p_value");
  }

  sortBy(column) {
    this.direction = column === this.sortedBy ? -this.direction : 1;
    this.sortedField = column.field;
    this.sort();
  }

  /** Whether a row meets the four menus. Each one's first option asks nothing. */
  passes(row) {
    const { tests } = this;
    const [q, fold, direction, caveat] = Object.values(this.filters).map((m) => m.selectedIndex);
    const change = tests.difference[row];
    const verdicts = [
      true,
      tests.significant[row],
      ...this.features.qLimits.map((_, i) => tests.qLimitsMet[row] > i),
      tests.beyond?.[row],
    ];
    return (
      verdicts[q] &&
      (!fold || tests.foldsMet[row] >= fold) &&
      (!direction || (direction === 1 ? change > 0 : change < 0)) &&
      (!caveat || Boolean(tests.caveat[row]) === (caveat === 2))
    );
  }

  /** Rows without a value come last either way, and ties keep the order of the exact p-values. */
  sort() {
    const { sortedBy, direction } = this;
    const values = this.tests[sortedBy.field];
    const compare = sortedBy.show ? (a, b) => a - b : collator.compare;
    const isBlank = (row) => values[row] === "" || Number.isNaN(values[row]);
    this.sorted = this.candidates
      .filter((row) => !isBlank(row))
      .sort((a, b) => direction * compare(values[a], values[b]))
      .concat(this.candidates.filter(isBlank));
    for (const [i, header] of this.headers.entries()) {
      const order = direction > 0 ? "ascending" : "descending";
      header.setAttribute("aria-sort", this.columns[i] === sortedBy ? order : "none");
    }
    this.filter();
  }

  /** Whole names come before names that only contain the query. */
  filter() {
    const { query, keys } = this;
    const matches = this.sorted.filter((row) => keys[row].includes(query) && this.passes(row));
    this.nHidden = query ? keys.filter((key) => key.includes(query)).length - matches.length : 0;
    const isWhole = (row) => query !== "" && keys[row].includes(`\n${query}\n`);
    this.rows = matches.filter(isWhole).concat(matches.filter((row) => !isWhole(row)));
    this.start = 0;
    this.fill();
    this.onChange();
  }

  turn(pages) {
    const start = this.start + pages * PAGE_ROWS;
    if (start < 0 || start >= this.rows.length) return;
    this.start = start;
    this.fill();
  }

  fill() {
    const shown = this.rows.slice(this.start, this.start + PAGE_ROWS);
    const end = this.start + shown.length;
    this.body.replaceChildren(...shown.map((row) => this.rowOf(row)));
    this.mark(this.chosen);
    // A button that is really disabled would drop the keyboard's focus.
    this.previous.setAttribute("aria-disabled", this.start === 0);
    this.next.setAttribute("aria-disabled", end === this.rows.length);
    const range = `${whole(this.start + 1)} to ${whole(end)} of ${counted(this.rows.length, "feature")}.`;
    const none = this.query ? "No tested feature matches." : "No feature passes the filters.";
    this.status.textContent = [
      ...this.untested(),
      shown.length ? range : !this.nHidden && none,
      this.nHidden &&
        `The ${this.set ? "gene set and " : ""}filters hide ${counted(this.nHidden, "matching feature")}.`,
    ]
      .filter(Boolean)
      .join(" ");
  }

  /** Say why the feature that was asked for has no row. */
  untested() {
    if (!this.query) return [];
    const { ids, symbols, reasons, codes } = this.features.dropped;
    const holding = (text) => [...ids.keys()].filter((i) => this.droppedKeys[i].includes(text));
    const exact = holding(`\n${this.query}\n`);
    return (exact.length || this.rows.length || this.nHidden ? exact : holding(this.query))
      .slice(0, MOST_DROPPED_NAMED)
      .map((i) => `${symbols[i] || ids[i]} was not tested: ${reasons[codes[i]]}.`);
  }

  rowOf(row) {
    const cells = this.columns.map(({ field, show }) => {
      const value = this.tests[field][row];
      if (show) return element("td", { class: "number" }, show(value));
      if (field === "caveat") return element("td", { class: "caveat" }, value);
      const text = shortened(value, LONGEST_NAME) || "–";
      return element(
        "td",
        { title: value },
        field === "feature" ? button(text, () => this.choose(row)) : text,
      );
    });
    return element(
      "tr",
      { "data-row": row, class: this.tests.significant[row] ? "significant" : "" },
      ...cells,
    );
  }

  mark(chosen) {
    this.chosen = chosen;
    for (const line of this.body.rows)
      line.setAttribute("aria-current", Number(line.dataset.row) === chosen);
  }

  /** Save every row that matches, in the order shown. */
  save() {
    const { tests, fields } = this;
    const lines = this.rows.map((row) => {
      const cells = fields.map(({ field, show }) =>
        (show ? plainNumber : csvText)(tests[field][row]),
      );
      const verdict = Number.isNaN(tests.q_value[row]) ? "" : Boolean(tests.significant[row]);
      return [csvText(tests.name), ...cells, verdict];
    });
    const header = ["comparison", ...fields.map((column) => column.field), "significant"];
    saveCsv([tests.name, this.set, ...this.conditions], [header, ...lines]);
  }
}
