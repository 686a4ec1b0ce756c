// The volumes, in the unit and the kind of plot that their switches choose, and the thickness.
const AGE_PLOT = { width: 350, left: 46, right: 338, top: 8, bottom: 150, height: 186 };
const view = { unit: "ml", plot: data.ages ? "age" : "strip" };

function againstAge(strip) {
  const { width, left, right, top, bottom, height } = AGE_PLOT, ages = data.ages;
  const across = scale(ages.ticks, left, right), down = scale(strip.ticks, bottom, top);
  const points = strip.values.map((value, scan) =>
    value === null || ages.values[scan] === null ? null : [across(ages.values[scan]), down(value)],
  );
  const level = (kind, y) => svg("path", { class: kind, d: `M${left} ${y}H${right}` });
  const limits = strip.usual.filter((limit) => limit !== null).map(down);
  const behind = [
    ...strip.ticks.flatMap(([tick, label], index) => [
      level(index ? "rule" : "zero", down(tick)),
      svg("text", { x: left - 7, y: down(tick) + 4, "text-anchor": "end" }, label),
    ]),
    ...limits.filter((y) => y > top && y < bottom).map((y) => level("limit", y)),
    ...ages.ticks.flatMap(([tick, label]) => [
      svg("path", { class: "zero", d: `M${across(tick)} ${bottom}v4` }),
      svg("text", { x: across(tick), y: bottom + 17, "text-anchor": "middle" }, label),
    ]),
    svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, ages.title),
  ];
  const curve = strip.trend.map(([age, value]) => [across(age), down(value)].map((at) => at.toFixed(1)));
  const line = curve.length ? ["halo", "trend"].map((kind) => svg("path", { class: kind, d: `M${curve.join("L")}` })) : [];
  // The trend lies under a few dots, and over a crowd of them.
  const crowded = points.length > 100;
  return { size: [width, height], points, behind: [...behind, ...(crowded ? [] : line)], above: crowded ? line : [] };
}

function drawVolumes() {
  document.querySelector("#volumes .strips").classList.toggle("ages", view.plot === "age");
  drawPlots("volumes", data.volumes[view.unit], view.plot === "age" ? againstAge : asStrip);
}

for (const button of document.querySelectorAll("[data-view] button")) {
  button.onclick = () => {
    const group = button.parentElement;
    for (const other of group.children) other.setAttribute("aria-pressed", other === button);
    view[group.dataset.view] = button.value;
    drawVolumes();
  };
}
if (data.names.length) drawVolumes();
if (data.thickness.length) drawPlots("thickness", data.thickness, data.ages ? againstAge : asStrip);
