// All of a plot's dots are one path, and one link moves to the dot nearest the pointer:
// an element for each dot would make a page of thousands of scans unusable.
const WIDTH = 530, SIDE = 22, MIDDLE = 34, REACH = 27, AXIS = 68, BINS = 60, NEAR = 14;

// Each scan's [x, y], spread up and down as far as its neighbourhood is crowded.
function positions(values, across) {
  const bins = Array.from({ length: BINS + 1 }, () => []);
  values.forEach((value, scan) => {
    if (value !== null) bins[Math.round((across(value) / WIDTH) * BINS)].push(scan);
  });
  const gap = Math.min(7, (2 * REACH) / Math.max(...bins.map((bin) => bin.length)));
  const points = values.map(() => null);
  for (const bin of bins) {
    bin.forEach((scan, rank) => {
      points[scan] = [across(values[scan]), MIDDLE + (rank - (bin.length - 1) / 2) * gap];
    });
  }
  return points;
}

function nearest(points, x, y) {
  let best = null, least = NEAR;
  points.forEach((point, scan) => {
    const distance = point ? Math.hypot(point[0] - x, point[1] - y) : Infinity;
    if (distance < least) [best, least] = [scan, distance];
  });
  return best;
}

function backdrop(strip, across) {
  const [low, median, high] = strip.quartiles.map(across);
  const limits = strip.usual.filter((limit) => limit !== null).map(across);
  return [
    svg("rect", { class: "band", x: low, y: 2, width: high - low, height: AXIS - 2 }),
    svg("path", { class: "median", d: `M${median} 2V${AXIS}` }),
    svg("path", { class: "zero", d: `M${SIDE} ${AXIS}H${WIDTH - SIDE}` }),
    ...limits
      .filter((x) => x > SIDE && x < WIDTH - SIDE)
      .map((x) => svg("path", { class: "limit", d: `M${x} 2V${AXIS}` })),
    ...strip.ticks.flatMap(([tick, label]) => [
      svg("path", { class: "zero", d: `M${across(tick)} ${AXIS}v4` }),
      svg("text", { x: across(tick), y: AXIS + 17, "text-anchor": "middle" }, label),
    ]),
  ];
}

function marks(points, outliers) {
  const at = (scan) => (points[scan] ? `M${points[scan].map((v) => v.toFixed(1))}` : "");
  const dots = points.map((point, scan) => (point && !outliers.has(scan) ? `${at(scan)}h0` : ""));
  const diamonds = [...outliers].map((scan) => at(scan) && `${at(scan)}m0-5l5 5-5 5-5-5z`);
  const size = points.length > 1000 ? 2 : points.length > 100 ? 4 : 6;
  return [
    svg("path", { class: "dots", d: dots.join(""), "stroke-width": size }),
    svg("path", { class: "diamonds", d: diamonds.join("") }),
  ];
}

// The function that puts the first tick at `start` and the last at `end`.
function scale(ticks, start, end) {
  const [first, last] = [ticks[0][0], ticks.at(-1)[0]];
  return (value) => start + ((value - first) / (last - first)) * (end - start);
}

function asStrip(strip) {
  const across = scale(strip.ticks, SIDE, WIDTH - SIDE);
  const points = positions(strip.values, across);
  return { size: [WIDTH, AXIS + 22], points, behind: backdrop(strip, across) };
}

// Adds a plot to the holder, and gives the function that points out a scan in it.
function drawPlot(holder, strip, layOut) {
  const { size, points, behind, above = [] } = layOut(strip);
  const ring = svg("circle", { r: 7 }), target = svg("circle", { r: NEAR, class: "target" });
  const link = svg("a", { visibility: "hidden" }, ring, target);
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${size.join(" ")}`, role: "img", "aria-label": strip.title },
    ...behind,
    ...marks(points, new Set(strip.outliers)),
    ...above,
  );
  const overlay = svg("svg", { viewBox: plot.getAttribute("viewBox"), class: "overlay" }, link);
  overlay.onpointermove = overlay.onpointerdown = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY)
      .matrixTransform(overlay.getScreenCTM().inverse());
    pointOut(nearest(points, x, y));
  };
  overlay.onpointerleave = (event) => event.pointerType === "mouse" && pointOut(null);

  const usual = `median ${formatted(strip.quartiles[1], strip.digits)}`;
  const readout = html("span", { class: "readout" }, usual);
  const better = html("span", { class: "hint" }, strip.better && `${strip.better} is better`);
  holder.append(
    html(
      "figure",
      { "data-name": strip.name },
      html("figcaption", {}, html("strong", {}, strip.title), better, readout),
      html("p", { class: "hint" }, strip.meaning),
      html("div", {}, plot, overlay),
    ),
  );
  return (scan) => {
    const point = scan === null ? null : points[scan];
    link.setAttribute("visibility", point ? "visible" : "hidden");
    readout.textContent =
      scan === null ? usual : `${data.names[scan]}: ${formatted(strip.values[scan], strip.digits)}`;
    if (point) filled(link, { href: pageOf(data.names[scan]), transform: `translate(${point})` }, []);
  };
}

const pointers = new Map();
const pointOut = (scan) => [...pointers.values()].flat().forEach((pointAt) => pointAt(scan));

function drawPlots(card, strips, layOut) {
  const holder = document.querySelector(`#${card} .strips`);
  holder.replaceChildren();
  pointers.set(card, strips.map((strip) => drawPlot(holder, strip, layOut)));
}

if (data.names.length) drawPlots("distributions", data.strips, asStrip);
