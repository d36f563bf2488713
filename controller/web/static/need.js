// A form for what a car needs. It sends only what was changed, so it never undoes what others have said.

const inputs = (form) => [...form.elements].filter((input) => input.name);
const entered = (input) => String(input.type === "checkbox" ? input.checked : input.value);
const changed = (form) => inputs(form).filter((input) => entered(input) !== input.dataset.shown);

// Unless `afresh`, a form that someone is filling in is left alone.
export function fill(form, car, afresh) {
  if (!afresh && (changed(form).length || form.contains(document.activeElement))) return;
  for (const input of inputs(form)) fillInput(input, car, true);
}

// `send` takes the changes, and gives the car as it then is, if they were accepted. What is typed while
// they are on their way stays in the form. The answer is whether everything in it has been saved.
export async function save(form, send) {
  const sent = new Map(inputs(form).map((input) => [input, entered(input)]));
  const car = await send(changes(form));
  if (!car) return false;
  for (const [input, text] of sent) fillInput(input, car, entered(input) === text);
  return !changed(form).length;
}

function fillInput(input, car, overwrite) {
  const text = textOf(input, car[input.name]);
  if (overwrite && input.type === "checkbox") input.checked = text === "true";
  else if (overwrite) input.value = text;
  input.dataset.shown = overwrite ? entered(input) : text;
}

function textOf(input, value) {
  if (input.type === "checkbox") return String(Boolean(value));
  if (value === null) return "";
  if (input.type === "datetime-local") return value.slice(0, 16); // on the site's clock
  if ("percent" in input.dataset) return String(Math.round(100 * value));
  return String(input.type === "number" ? Number(value.toFixed(1)) : value);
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
