// What both pages share. Users' text enters a page only as text nodes.
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function formatted(value, digits, signDisplay = "negative") {
  if (value === null) return "n/a";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay };
  return value.toLocaleString("en-GB", options).replace("-", "−");
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

// The key of a shortcut, in lower case. A key that belongs to the browser or to a control is none.
function shortcut(event) {
  const { target, key } = event;
  const typing = target.matches("select, input:not([type=range])");
  const sliding = target.matches("input") && key.startsWith("Arrow");
  return typing || sliding || event.ctrlKey || event.metaKey || event.altKey ? "" : key.toLowerCase();
}

// The group's page shows a subject's in a frame. Files have no origin in common, so they talk by messages.
const onDisk = location.protocol === "file:";
const tell = (other, message) => other?.postMessage({ unshade: message }, onDisk ? "*" : location.origin);

function listen(other, hear) {
  addEventListener("message", ({ source, origin, data }) => {
    if (source === other() && (onDisk || origin === location.origin) && data?.unshade) hear(data.unshade);
  });
}
