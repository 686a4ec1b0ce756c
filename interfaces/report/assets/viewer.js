// A scan's viewer. `Switches` chooses the image and the layers, which is all that fixed slices allow.
const TISSUES = ["", "grey matter", "white matter", "CSF"];
const LEAST_ML = 0.014; // of a place that is listed: a ball 3 mm across, as for the count of lesions

class Switches {
  constructor(element) {
    this.element = element;
    this.images = [...element.querySelectorAll("[data-image]")];
    this.layers = [...element.querySelectorAll("[data-layer]")];
    for (const button of this.images) button.onclick = () => this.showImage(button);
    for (const button of this.layers) button.onclick = () => this.showLayer(button.dataset.layer, !isPressed(button), true);
    for (const [name, shown] of Object.entries(this.habits())) this.layer(name)?.setAttribute("aria-pressed", shown);
  }

  // The layers that were switched by hand stay so from scan to scan, where the browser allows it.
  habits(more = {}) {
    try {
      const all = { ...JSON.parse(sessionStorage.getItem("unshade layers")), ...more };
      delete all.misfit; // a flagged region is never hidden at first
      sessionStorage.setItem("unshade layers", JSON.stringify(all));
      return all;
    } catch {
      return {};
    }
  }

  get image() {
    return this.images.find(isPressed).dataset.image;
  }

  layer(name) {
    return this.layers.find((button) => button.dataset.layer === name);
  }

  isShown(name) {
    return name === this.image || Boolean(!this.bare && this.layer(name) && isPressed(this.layer(name)));
  }

  showImage(button) {
    for (const other of this.images) other.setAttribute("aria-pressed", other === button);
    this.switched();
  }

  showLayer(name, shown, byHand = false) {
    this.layer(name)?.setAttribute("aria-pressed", shown);
    if (byHand) this.habits({ [name]: shown });
    this.switched(false);
  }

  switched(bare = this.bare) {
    this.bare = this.element.classList.toggle("bare", Boolean(bare));
    for (const hint of this.element.querySelectorAll("[data-hint]")) hint.hidden = !this.isShown(hint.dataset.hint);
    this.redraw();
  }

  redraw() {
    for (const picture of this.element.querySelectorAll("[data-picture]")) {
      picture.setAttribute("visibility", this.isShown(picture.dataset.picture) ? "visible" : "hidden");
    }
  }

  async start() {}

  // Gives whether the key meant something.
  press(key) {
    const layer = this.layers.find((button) => button.getAttribute("aria-keyshortcuts") === key);
    if (layer) layer.click();
    else if (key === "0") this.switched(!this.bare);
    else if (key === "i") this.showImage(this.images.find(isPressed).nextElementSibling ?? this.images[0]);
    else return false;
    return true;
  }
}

class Viewer extends Switches {
  async start() {
    const { element } = this, data = (this.data = JSON.parse(element.querySelector("script").textContent));
    this.form = element.querySelector("form");
    this.readout = element.querySelector(".readout").children;
    this.strides = [1, data.shape[0], data.shape[0] * data.shape[1]];
    this.cross = [...data.start];
    this.centre = [...data.start];
    // A canvas's pixel is red, green, blue and opacity, from the lowest byte up.
    const pixel = (colour) => (colour ? parseInt(`ff${colour.match(/\w\w/g).reverse().join("")}`, 16) : 0);
    for (const layer of data.layers) layer.palette = layer.fills && Uint32Array.from(layer.fills, pixel);
    this.planes = [...element.querySelectorAll(".plane")].map((plane) => new Plane(plane, this));
    this.planes[0].element.parentNode.style.cssText =
      `--across: ${this.planes.reduce((sum, { mm }) => sum + mm[0], 0)}; --up: ${Math.max(...this.planes.map(({ mm }) => mm[1]))}`;
    this.form.oninput = ({ target }) => (target.name === "zoom" ? this.zoomBy(0) : this.redraw());
    this.form.onreset = () => this.redraw();
    try {
      this.volumes = await unpack(data);
    } catch {
      element.classList.add("fixed"); // a browser from before 2023
      return;
    }
    this.listStructures();
    this.listPlaces();
    this.switched();
  }

  setting(name) {
    return this.form.elements[name].valueAsNumber;
  }

  adjust(changes) {
    for (const [name, change] of Object.entries(changes)) this.form.elements[name].valueAsNumber += change;
    this.redraw();
  }

  zoomBy(doublings) {
    this.centre = [...this.cross];
    this.adjust({ zoom: doublings });
  }

  shownLayers() {
    return this.data.layers.filter((layer) => this.isShown(layer.name));
  }

  moveTo(voxel) {
    this.cross = voxel.map((index, axis) => clamp(index, 0, this.data.shape[axis] - 1));
    this.describe();
    this.redraw();
  }

  goTo(voxel, layer) {
    this.pointer = null;
    this.centre = [...voxel];
    this.moveTo(voxel);
    this.showLayer(layer, true);
  }

  goToLabels(codes) {
    const { labels } = this.data, asked = (code) => codes.includes(code);
    const values = [...labels.keys()].filter((value) => asked(labels[value][0]) || asked(labels[value][3]));
    const [largest] = partsOf(this.volumes.labels, values, this.data);
    const parcels = values.every((value) => !asked(labels[value][3]));
    if (largest) this.goTo(largest.middle, parcels ? "parcels" : "structures");
    else this.say("", "This scan has no voxel of it", []);
  }

  redraw() {
    if (!this.volumes) return;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      for (const plane of this.planes) plane.draw();
      this.describe();
    });
  }

  // Names what is under the pointer, or else under the cross.
  describe() {
    if (!this.volumes) return;
    const { data, pointer } = this, voxel = pointer ? pointer.plane.voxelAt(pointer.event) : this.cross;
    const at = voxel.reduce((sum, index, axis) => sum + index * this.strides[axis], 0);
    const value = (name) => this.volumes[name]?.[at] ?? 0;
    const through = (matrix) =>
      matrix.map((row) => formatted(voxel.reduce((sum, index, axis) => sum + index * row[axis], row[3]), 0)).join(", ");
    const [code, label, colour] = data.labels?.[value("labels")] ?? [], tissue = TISSUES[value("tissues")];
    this.say(colour ?? "", label || tissue || (value("mask") ? "No label" : "Outside the brain"), [
      code && `code ${code}`,
      label && tissue,
      value("thickness") && `${formatted(value("thickness") * data.thickness_step, 1)} mm thick`,
      value("mask") && `field ${formatted(100 * data.field[value("field")] - 100, 0, "exceptZero")}%`,
      `${through(data.to_world)} mm`,
      `voxel ${through(data.to_file)}`,
    ]);
  }

  say(colour, name, more) {
    const [patch, title, rest] = this.readout;
    patch.style.background = colour;
    [title.textContent, rest.textContent] = [name, more.filter(Boolean).join(" · ")];
  }

  listStructures() {
    const list = this.form.querySelector("select"), labels = (this.data.labels ?? []).slice(1);
    const offered = labels.filter(([code, , , structure]) => code === structure || this.layer("parcels"));
    list.append(...offered.map(([code, name]) => html("option", { value: code }, name)).sort((a, b) => a.text.localeCompare(b.text)));
    list.hidden = !labels.length;
    list.onchange = () => this.goToLabels([Number(list.value)]);
    this.element.addEventListener("pointerdown", ({ target }) => target.closest("select") || (list.value = ""));
  }

  // A button for each flagged region and each lesion. The viewer opens on the largest region.
  listPlaces() {
    const holder = this.element.querySelector(".places");
    for (const { name, volume, lines } of this.data.layers.filter(({ name }) => ["misfit", "wmh"].includes(name)).reverse()) {
      for (const [, text, values] of lines) {
        const parts = partsOf(this.volumes[volume], values, this.data).filter(({ ml }) => ml >= LEAST_ML);
        const buttons = parts.map(({ ml, middle }) => {
          const button = html("button", { type: "button" }, `${formatted(ml, ml < 0.1 ? 2 : 1)} mL`);
          button.onclick = () => this.goTo(middle, name);
          return button;
        });
        if (!parts.length) continue;
        if (name === "misfit" && !holder.children.length) this.goTo(parts[0].middle, name);
        const title = name === "wmh" ? "Lesions" : `Regions ${text}`;
        holder.append(html("p", { role: "group", "aria-label": title }, html("span", {}, title), html("span", {}, ...buttons)));
      }
    }
  }

  // A key that the group's page passed on has no target.
  press(key, { target, shiftKey }) {
    if (!this.volumes) return super.press(key);
    const chosen = this.planes.find(({ canvas }) => canvas.getAttribute("aria-keyshortcuts").toLowerCase() === key);
    const focused = this.planes.find(({ canvas, element }) => (target ? canvas === target : element.matches(".chosen")));
    const active = this.pointer?.plane ?? focused;
    const slices = { arrowup: 1, arrowdown: -1 }[key], doublings = { "+": 0.5, "=": 0.5, "-": -0.5 }[key];
    if (chosen) this.choose(chosen);
    else if (slices && active) active.scroll(slices * (shiftKey ? 5 : 1));
    else if (doublings) this.zoomBy(doublings);
    else if (key === "r") this.form.reset();
    else return super.press(key);
    return true;
  }

  choose(plane) {
    const alone = this.planes.some(({ element }) => element.classList.contains("alone"));
    for (const other of this.planes) {
      other.element.classList.toggle("chosen", other === plane);
      other.element.classList.toggle("alone", alone && other === plane);
    }
    this.pointer = null;
    plane.canvas.focus({ preventScroll: true });
  }
}
