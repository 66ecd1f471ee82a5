/** Starts the console. */

import { refresh, setUpCatalogue } from "./catalogue.js";
import { setUpData, triples } from "./data.js";
import { find, part } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { askForValues, editor, setUpQuery } from "./query.js";
import { useToken } from "./server.js";
import { setUpValidation } from "./validation.js";

const examples = find("examples", HTMLSelectElement);

function showExample() {
  const example = EXAMPLES[examples.selectedIndex];
  [editor.text, triples.text] = [example.query, example.triples];
  askForValues(example.values);
}

examples.append(...EXAMPLES.map((example) => new Option(example.title)));
examples.addEventListener("change", showExample);
part("access").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(find("token", HTMLInputElement).value.trim());
  void refresh();
});
setUpQuery();
setUpData();
setUpValidation();
showExample();
await setUpCatalogue();
