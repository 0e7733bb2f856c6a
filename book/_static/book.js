// A chapter's table of prose becomes one card a row on a phone, where each entry needs its column's name.
addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll(".cell_output table.table")) {
    const names = [...table.querySelectorAll("thead th")].map((cell) => cell.textContent);
    for (const row of table.querySelectorAll("tbody tr")) {
      const [first, ...others] = row.cells;
      others.forEach((cell, index) => (cell.dataset.label = names[index + 1]));
      if (others.length && others.every((cell) => !cell.textContent.trim())) {
        row.classList.add("dcvar-group");
        first.colSpan = names.length;
        others.forEach((cell) => cell.remove());
      }
    }
  }
});
