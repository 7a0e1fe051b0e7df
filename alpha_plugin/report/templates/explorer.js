// Sorts and filters the table of signals. The page is complete without it.
const table = document.querySelector(".explorer table");
const controls = document.querySelector(".explorer form");
const rows = [...table.tBodies[0].rows];
const folds = [...document.querySelectorAll("details.card")];

function filter() {
  const text = controls.elements.text.value.trim().toLowerCase();
  const group = controls.elements.group.value;
  rows.forEach((row, position) => {
    const isNamed = row.cells[0].textContent.toLowerCase().includes(text);
    row.hidden = folds[position].hidden = !isNamed || (group !== "" && row.dataset.group !== group);
  });
  const shown = rows.filter((row) => !row.hidden).length;
  controls.elements.count.value = `${shown} of ${rows.length}`;
}

function sort(heading) {
  const isText = heading.matches(".text");
  const last = heading.getAttribute("aria-sort");
  const isRising = last === null ? isText : last === "descending";
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", isRising ? "ascending" : "descending");
  const keyed = rows.map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    const key = isText ? text : parseFloat(text.replace(/[,%]/g, "").replace(/^<.*/, "0"));
    return { row, key, isBlank: isText ? text === "" : Number.isNaN(key) };
  });
  const compare = (a, b) => (isText ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
  keyed.sort((a, b) => a.isBlank - b.isBlank || (isRising ? 1 : -1) * compare(a.key, b.key) || 0);
  table.tBodies[0].append(...keyed.map((one) => one.row));
}

for (const heading of table.tHead.rows[0].cells) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sort(heading));
  heading.append(button);
}
rows.forEach((row, position) => {
  row.querySelector("a").addEventListener("click", () => (folds[position].open = true));
});
controls.addEventListener("input", filter);
controls.addEventListener("submit", (event) => event.preventDefault());
controls.hidden = false;
filter();
