// A form for what a car needs. It sends only what was changed, so it never undoes what others have said.

const inputs = (form) => [...form.elements].filter((input) => input.name);
const entered = (input) => String(input.type === "checkbox" ? input.checked : input.value);
const changed = (form) => inputs(form).filter((input) => entered(input) !== input.dataset.shown);

// Unless `afresh`, a form that someone is filling in is left alone.
export function fill(form, car, afresh) {
  if (!afresh && (changed(form).length || form.contains(document.activeElement))) return;
  for (const input of inputs(form)) {
    const value = car[input.name];
    if (input.type === "checkbox") input.checked = value;
    else if (value === null) input.value = "";
    else if (input.type === "datetime-local") input.value = value.slice(0, 16); // on the site's clock
    else if ("percent" in input.dataset) input.value = Math.round(100 * value);
    else input.value = input.type === "number" ? Number(value.toFixed(1)) : value;
    input.dataset.shown = entered(input);
  }
}

export function changes(form) {
  return Object.fromEntries(changed(form).map((input) => [input.name, valueOf(input)]));
}

function valueOf(input) {
  if (input.type === "checkbox") return input.checked;
  if (input.value === "") return null;
  if (input.type !== "number") return input.value;
  return input.valueAsNumber / ("percent" in input.dataset ? 100 : 1);
}
