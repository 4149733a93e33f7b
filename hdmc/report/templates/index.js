// Shows the rows that hold every word typed. Laying out thousands of matches would stall typing.
const MOST_SHOWN = 500;
const box = document.querySelector("#search");
const found = document.querySelector("#found");
const earlier = document.querySelector("#earlier");
const rows = [...document.querySelectorAll(".batches tbody tr")];
let texts;

function search() {
  texts ??= rows.map((row) =>
    [...row.cells]
      .map((cell) => cell.textContent)
      .join(" ")
      .toLowerCase(),
  );
  const words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
  let matches = 0;
  rows.forEach((row, i) => {
    const fits = words.every((word) => texts[i].includes(word));
    if (fits) matches += 1;
    row.hidden = !fits || (words.length > 0 && matches > MOST_SHOWN);
  });
  if (earlier) earlier.open = words.length > 0;
  const rest = matches > MOST_SHOWN ? `; the newest ${MOST_SHOWN} are shown` : "";
  found.textContent = words.length ? `${matches} of ${rows.length} match${rest}` : "";
}

box.closest("p").hidden = false;
box.addEventListener("input", search);
