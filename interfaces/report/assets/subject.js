// A subject's page shows one scan at a time. In the group's frame, the group's page does the rating.
const cards = [...document.querySelectorAll(".viewer")], viewers = new Map();
const framed = window.name === "unshade review", ratings = new Ratings();
const bar = cards.length && !framed ? new RatingBar(ratings, turn, () => document.activeElement.blur()) : null;
const RATING_KEYS = ["p", "d", "f", "u", "n", "arrowleft", "arrowright", "escape"];
let current = null;

function viewerOf(card) {
  if (!viewers.has(card)) {
    const viewer = new (card.matches(".fixed") ? Switches : Viewer)(card);
    viewers.set(card, Object.assign(viewer, { ready: viewer.start() }));
  }
  return viewers.get(card);
}

function show(card) {
  const { scan: name, results } = (current = card)?.dataset ?? {};
  for (const part of document.querySelectorAll("[data-scan]")) part.classList.toggle("away", part.dataset.scan !== name);
  for (const tab of document.querySelectorAll(".tabs a")) tab.setAttribute("aria-current", tab.getAttribute("href") === `#${name}`);
  if (!card) return;
  viewerOf(card).switched();
  bar?.show({ name, results }, cards[1] ? `${cards.indexOf(card) + 1} of ${cards.length}` : "");
}

function turn(step) {
  const card = cards[cards.indexOf(current) + step];
  if (card) {
    history.replaceState(null, "", `#${encodeURIComponent(card.id)}`);
    show(card);
  }
  return Boolean(card);
}

// In the frame, no other scan may stand in for the one that is being rated.
function showLinked() {
  const name = document.getElementById(decodeURIComponent(location.hash.slice(1)))?.closest("[data-scan]")?.dataset.scan;
  show(cards.find((card) => card.id === name) ?? current ?? (framed ? null : cards[0]));
}

document.body.classList.toggle("framed", framed);
ratings.onchange = () => bar?.refresh();
addEventListener("hashchange", showLinked);
showLinked();
if (framed) {
  tell(parent, { entries: cards.flatMap(({ id }) => ratings.entries.get(id) ?? []) });
  listen(() => parent, (stroke) => {
    const pages = { pagedown: 1, " ": 1, pageup: -1 }[stroke.key];
    if (pages) scrollBy(0, 0.85 * pages * innerHeight);
    else if (current) viewerOf(current).press(stroke.key, stroke);
  });
}

addEventListener("keydown", (event) => {
  const key = shortcut(event), { repeat } = event;
  if (!current) return;
  if (framed && RATING_KEYS.includes(key)) tell(parent, { key, repeat });
  else if (!bar?.press(key, repeat) && !viewerOf(current).press(key, event)) return;
  event.preventDefault();
});

for (const cell of document.querySelectorAll(".details [data-codes]")) {
  const card = cards.find(({ id }) => id === cell.closest("[data-scan]").dataset.scan);
  if (card.matches(".fixed")) continue;
  const button = html("button", { type: "button", class: "link" }, ...cell.childNodes);
  button.onclick = async () => {
    await viewerOf(card).ready;
    viewerOf(card).goToLabels(cell.dataset.codes.split(" ").map(Number));
    viewerOf(card).choose(viewerOf(card).planes[0]);
    card.scrollIntoView();
  };
  cell.append(button);
}

for (const figure of document.querySelectorAll(".sessions")) {
  const switches = [...figure.querySelectorAll("[data-shows]")];
  const chosen = (group) => group.querySelector('[aria-pressed="true"]');
  const press = (button) => {
    for (const other of button.parentNode.children) other.setAttribute("aria-pressed", other === button);
    const [session, layer] = switches.map((group) => chosen(group).value);
    for (const image of figure.querySelectorAll("image")) {
      const shown = image.dataset.session === session && ["scan", layer].includes(image.dataset.layer);
      image.setAttribute("visibility", shown ? "visible" : "hidden");
    }
  };
  for (const button of figure.querySelectorAll("button")) button.onclick = () => press(button);
  figure.querySelector("svg").onclick = () =>
    press(chosen(switches[0]).nextElementSibling ?? switches[0].firstElementChild);
}
