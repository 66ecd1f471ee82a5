/** Keeps a list equal to a view. After a break, the browser resumes from its last event by itself. */

/** @typedef {Record<string, {value: string}>} Binding */

const list = document.body.appendChild(document.createElement("ul"));
const events = new EventSource(`${new URLSearchParams(location.search).get("view")}/changes`);

/** @param {Binding} binding */
function add(binding) {
  const item = list.appendChild(document.createElement("li"));
  item.dataset.row = JSON.stringify(binding);
  item.textContent = Object.values(binding)
    .map((term) => term.value)
    .join(" ");
}

/** @param {Binding} binding */
function remove(binding) {
  [...list.querySelectorAll("li")].find((item) => item.dataset.row === JSON.stringify(binding))?.remove();
}

events.addEventListener("initial", (event) => {
  list.replaceChildren();
  JSON.parse(event.data).results.bindings.forEach(add);
});

events.addEventListener("update", (event) => {
  const { additions, deletions } = JSON.parse(event.data);
  deletions.forEach(remove);
  additions.forEach(add);
});
