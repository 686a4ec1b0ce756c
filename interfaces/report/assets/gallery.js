// The gallery shows one page of cards at a time, and the review shows a scan's own page in a frame.
// So all rating is done in this page, whether or not the browser lets files share their storage.
const CARDS = 24, REVIEWING = "#review/";
const gallery = document.getElementById("gallery"), review = document.getElementById("review");
const [grid, barHome, range] = [".cards", ".bar-home", ".pager .hint"].map((part) => gallery.querySelector(part));
const filters = [...gallery.querySelectorAll("[data-filter]")], pagers = gallery.querySelectorAll("[data-page]");
const scans = data.gallery.map(([name, verdict, doubts, thumbnail, results]) => ({ name, verdict, doubts, thumbnail, results }));
const ratings = new Ratings(data.ratings), bar = new RatingBar(ratings, (step) => select(chosen + step), rest);
// The queue is filtered once, so that a scan does not vanish from it while it is being rated.
let queue = scans, chosen = 0, firstCard = null, frame = null;

// A rating of earlier results leaves a scan still to be rated.
function stateOf({ name, results }) {
  const row = ratings.of(name);
  if (!LEVELS.includes(row.rating)) return { kinds: ["all", "unrated"], note: row.note };
  const earlier = row.results && row.results !== results;
  return { ...row, earlier, kinds: ["all", row.rating, earlier && "unrated"] };
}

function card(scan, index) {
  const missing = html("span", { class: "missing" }, "No thumbnail");
  const picture = scan.thumbnail ? html("img", { src: scan.thumbnail, alt: "", loading: "lazy" }) : missing;
  picture.onerror = () => picture.replaceWith(missing);
  const element = html(
    "li",
    { tabindex: -1 },
    html("a", { href: pageOf(scan.name), tabindex: -1, "aria-label": `Open ${scan.name}` }, picture),
    html("p", {}, html("strong", { title: scan.name }, scan.name), html("span")),
    html("p", { class: `doubts ${scan.verdict}`, title: scan.doubts }, scan.doubts ? `! ${scan.doubts}` : VERDICTS.fine),
    html("p", { class: "note" }),
  );
  element.onfocus = () => index === chosen || select(index);
  return element;
}

function refresh() {
  [...grid.children].forEach((element, place) => {
    const { rating = "", note = "", earlier } = stateOf(queue[firstCard + place]), current = firstCard + place === chosen;
    filled(element, { "aria-current": current, tabindex: current ? 0 : -1, "data-rating": rating }, []);
    Object.assign(element.querySelector("p span"), { className: `rated ${rating}`, textContent: earlier ? `${rating}, earlier` : rating });
    Object.assign(element.querySelector(".note"), { textContent: note, title: note });
  });
  const counts = {};
  for (const scan of scans) for (const kind of stateOf(scan).kinds) counts[kind] = (counts[kind] ?? 0) + 1;
  for (const button of filters) {
    button.lastElementChild.textContent = formatted(counts[button.dataset.filter] ?? 0, 0);
    button.disabled = !counts[button.dataset.filter];
  }
  bar.show(queue[chosen], `${formatted(chosen + 1, 0)} of ${formatted(queue.length, 0)}`);
}

function select(index, focus = true) {
  if (!queue[index]) return false;
  const first = index - (index % CARDS), last = Math.min(first + CARDS, queue.length);
  if (first !== firstCard) grid.replaceChildren(...queue.slice(first, last).map((scan, place) => card(scan, first + place)));
  [chosen, firstCard] = [index, first];
  range.textContent = `${formatted(first + 1, 0)}–${formatted(last, 0)} of ${formatted(queue.length, 0)}`;
  [pagers[0].disabled, pagers[1].disabled] = [first === 0, last === queue.length];
  refresh();
  if (review.open) showPage();
  else if (focus) rest();
  return true;
}

function rest() {
  if (review.open) return review.focus();
  grid.children[chosen - firstCard].focus({ preventScroll: true });
  grid.children[chosen - firstCard].scrollIntoView({ block: "nearest" });
}

function filter(button) {
  for (const other of filters) other.setAttribute("aria-pressed", other === button);
  [queue, firstCard] = [scans.filter((scan) => stateOf(scan).kinds.includes(button.dataset.filter)), null];
  select(0, false);
}

// A new frame for each scan, since a frame that moved on would fill the browser's history.
function showPage() {
  const { name, doubts } = queue[chosen];
  review.focus();
  frame?.remove();
  review.append((frame = html("iframe", { name: "unshade review", title: name, src: pageOf(name) })));
  review.querySelector("header strong").textContent = name;
  review.querySelector("header .doubts").textContent = doubts && `! ${doubts}`;
  history.replaceState(history.state, "", REVIEWING + encodeURIComponent(name));
}

// The address says which scan is being reviewed, so a reload returns to it and Back closes it.
function followAddress() {
  const name = location.hash.startsWith(REVIEWING) && decodeURIComponent(location.hash.slice(REVIEWING.length));
  const place = () => queue.findIndex((scan) => scan.name === name);
  if (!scans.some((scan) => scan.name === name)) return review.open && closeReview();
  if (place() < 0) filter(filters[0]);
  review.querySelector("header").after(bar.element);
  if (!review.open) review.showModal();
  select(place());
}

function openReview(name) {
  history.pushState(null, "", REVIEWING + encodeURIComponent(name));
  followAddress();
}

function closeReview() {
  if (location.hash.startsWith(REVIEWING)) history.replaceState(null, "", location.href.split("#")[0]);
  review.close();
  frame.remove();
  barHome.append(bar.element);
  if (inSight(grid)) rest();
}

function inSight(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return top < innerHeight && bottom > 0;
}

ratings.onchange = refresh;
for (const button of filters) button.onclick = () => filter(button);
for (const button of pagers) button.onclick = () => select(firstCard + CARDS * button.dataset.page);
gallery.querySelector("[name=review]").onclick = () => openReview(queue[chosen].name);
review.querySelector("[name=close]").onclick = review.oncancel = closeReview;
addEventListener("popstate", followAddress);

// Every plain click on a link to a finished scan opens the review.
addEventListener("click", (event) => {
  const [page, name] = event.target.closest("a[href]")?.getAttribute("href").split("#") ?? [];
  if (!page || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if (!scans.some((scan) => encodeURIComponent(scan.name) === name)) return;
  event.preventDefault();
  openReview(decodeURIComponent(name));
});

listen(() => frame?.contentWindow, ({ entries, key, repeat }) => {
  if (entries) ratings.merge(entries); // those that were given while that page was open by itself
  else if (key === "escape") closeReview();
  else bar.press(key, repeat);
});

addEventListener("keydown", (event) => {
  const key = shortcut(event), onCard = grid.contains(event.target);
  if (!review.open && !inSight(grid.children[chosen - firstCard])) return; // never rate what is not seen
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const rows = { arrowup: -1, arrowdown: 1 }[key];
  if (onCard && key === "enter") openReview(queue[chosen].name);
  else if (onCard && rows) {
    if (!select(chosen + rows * columns)) return;
  } else if (!bar.press(key, event.repeat)) {
    if (review.open && event.target === review) tell(frame.contentWindow, { key, shiftKey: event.shiftKey });
    return;
  }
  event.preventDefault();
});

select(0, false);
followAddress();
