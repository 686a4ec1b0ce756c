// One of the viewer's planes: it draws its slice, and turns the pointer into the viewer's moves.
// The axes across, up and through each plane. The subject's left is on the left.
const AXES = { axial: [0, 1, 2], coronal: [0, 2, 1], sagittal: [1, 2, 0] };
const WHEEL_STEP = 40, CROSS_GAP = 9; // in pixels

class Plane {
  constructor(element, viewer) {
    const { shape, spacing } = viewer.data;
    Object.assign(this, { element, viewer, axes: AXES[element.dataset.plane] });
    [this.canvas, this.slider] = element.querySelectorAll("canvas, input");
    this.size = this.axes.slice(0, 2).map((axis) => shape[axis]);
    this.mm = this.axes.slice(0, 2).map((axis) => shape[axis] * spacing[axis]);
    this.scratch = html("canvas", { width: this.size[0], height: this.size[1] });
    element.style.cssText = `--across: ${this.mm[0]}; --up: ${this.mm[1]}`;
    this.slider.max = shape[this.axes[2]] - 1;
    this.slider.oninput = () => this.scroll(this.slider.value - viewer.cross[this.axes[2]]);
    this.followPointer();
    new ResizeObserver(() => viewer.redraw()).observe(this.canvas);
  }

  // Pixels for each mm. Planes that stand side by side share it.
  get scale() {
    const row = this.viewer.planes.filter((plane) => plane.element.offsetTop === this.element.offsetTop);
    const fits = row.flatMap(({ canvas, mm }) => [canvas.clientWidth / mm[0], canvas.clientHeight / mm[1]]);
    return Math.min(...fits.filter(Boolean)) * 2 ** this.viewer.setting("zoom");
  }

  // From voxels, whose corners are whole numbers, to the canvas's CSS pixels.
  get placement() {
    const { canvas, scale, viewer } = this;
    const [[a, e], [d, f]] = [canvas.clientWidth, canvas.clientHeight].map((pixels, side) => {
      const axis = this.axes[side], step = scale * viewer.data.spacing[axis], half = this.size[side] / 2;
      const play = Math.max(half - pixels / step / 2, 0);
      const centre = clamp(viewer.centre[axis] + 0.5, half - play, half + play);
      return side ? [-step, pixels / 2 + step * centre] : [step, pixels / 2 - step * centre];
    });
    return new DOMMatrix([a, 0, 0, d, e, f]);
  }

  voxelAt({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect(), voxel = [...this.viewer.cross];
    const { x, y } = this.placement.inverse().transformPoint({ x: clientX - left, y: clientY - top });
    [x, y].forEach((at, side) => (voxel[this.axes[side]] = clamp(Math.floor(at), 0, this.size[side] - 1)));
    return voxel;
  }

  scroll(slices) {
    const voxel = [...this.viewer.cross];
    voxel[this.axes[2]] += slices;
    this.viewer.moveTo(voxel);
  }

  followPointer() {
    const { canvas, viewer } = this;
    let turned = 0, last = null;
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = (event.deltaY || event.deltaX) * (event.deltaMode ? WHEEL_STEP : 1);
      if (event.ctrlKey || event.metaKey) return viewer.zoomBy(-clamp(pixels, -25, 25) / 100);
      if (Math.abs((turned += pixels)) < WHEEL_STEP) return; // a touchpad sends many small turns
      this.scroll(-Math.sign(turned) * (event.shiftKey ? 5 : 1));
      turned = 0;
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      canvas.onpointermove((last = event));
    };
    canvas.onpointermove = (event) => {
      const [dx, dy] = last ? [event.clientX - last.clientX, event.clientY - last.clientY] : [0, 0];
      viewer.pointer = { plane: this, event: (last = event) };
      if (!canvas.hasPointerCapture(event.pointerId)) viewer.describe();
      else if (event.buttons & 2) viewer.adjust({ black: dx / 2, white: dy / 2 });
      else if (event.buttons & 4 || event.shiftKey) this.pan(dx, dy);
      else viewer.moveTo(this.voxelAt(event));
    };
    canvas.onpointerleave = () => {
      viewer.pointer = null;
      viewer.describe();
    };
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.ondblclick = () => this.element.classList.toggle("alone");
  }

  pan(dx, dy) {
    const { canvas, viewer } = this;
    const { x, y } = this.placement.inverse().transformPoint({ x: canvas.clientWidth / 2 - dx, y: canvas.clientHeight / 2 - dy });
    [viewer.centre[this.axes[0]], viewer.centre[this.axes[1]]] = [x - 0.5, y - 0.5];
    viewer.redraw();
  }

  slice(name) {
    const [across, up, through] = this.axes.map((axis) => this.viewer.strides[axis]);
    const [width, height] = this.size, start = through * this.viewer.cross[this.axes[2]];
    const voxels = this.viewer.volumes[name], values = new Uint8Array(width * height);
    for (let v = 0, pixel = 0; v < height; v++) {
      for (let u = 0; u < width; u++) values[pixel++] = voxels[start + u * across + v * up];
    }
    return values;
  }

  draw() {
    const { canvas, viewer } = this, ratio = devicePixelRatio;
    this.slider.value = viewer.cross[this.axes[2]];
    if (!canvas.clientWidth) return;
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
    const context = canvas.getContext("2d"), placement = this.placement, layers = viewer.shownLayers();
    const paint = (pixels) => {
      this.scratch.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), ...this.size), 0, 0);
      context.drawImage(this.scratch, 0, 0);
    };
    context.setTransform(new DOMMatrix().scale(ratio).multiply(placement));
    paint(this.greys());
    // Colours that are read against a colour bar need more cover than those that only tell labels apart.
    const coats = layers.some(({ volume }) => ["field", "thickness"].includes(volume)) ? 3 : 1;
    Object.assign(context, { imageSmoothingEnabled: false, globalAlpha: 1 - (1 - viewer.setting("opacity")) ** coats });
    paint(this.colours(layers));

    context.setTransform(new DOMMatrix().scale(ratio));
    Object.assign(context, { globalAlpha: 1, lineWidth: 1.25, lineCap: "square" });
    for (const { volume, lines } of layers) {
      for (const [colour, , values] of lines ?? []) {
        context.strokeStyle = colour;
        context.stroke(this.border(this.slice(volume), among(values), placement));
      }
    }
    Object.assign(context, { globalAlpha: 0.55, lineWidth: 1, strokeStyle: "#8fe3ff" });
    context.stroke(this.cross(placement));
  }

  greys() {
    const { viewer } = this, black = viewer.setting("black"), gain = 255 / Math.max(viewer.setting("white") - black, 1);
    const field = viewer.image === "before" ? this.slice("field") : null;
    return Uint32Array.from(this.slice(field ? "after" : viewer.image), (level, pixel) => {
      const value = field ? level * viewer.data.field[field[pixel]] : level;
      return 0xff000000 + 0x010101 * Math.round(clamp((value - black) * gain, 0, 255));
    });
  }

  // A later layer covers an earlier one. The field goes on beyond the brain, but means nothing there.
  colours(layers) {
    const pixels = new Uint32Array(this.size[0] * this.size[1]);
    for (const { volume, palette } of layers.filter((layer) => layer.palette)) {
      const within = volume === "field" ? this.slice("mask") : null;
      this.slice(volume).forEach((value, pixel) => {
        if (palette[value] && (!within || within[pixel])) pixels[pixel] = palette[value];
      });
    }
    return pixels;
  }

  // Along the edges of the voxels, so that it shows exactly which are inside.
  border(values, inside, { a, d, e, f }) {
    const [width, height] = this.size, path = new Path2D();
    const holds = (u, v) => (u >= 0 && v >= 0 && u < width && v < height ? inside[values[u + v * width]] : 0);
    const edge = (u, v, du, dv) => {
      path.moveTo(a * u + e, d * v + f);
      path.lineTo(a * (u + du) + e, d * (v + dv) + f);
    };
    for (let v = 0; v <= height; v++) {
      for (let u = 0; u <= width; u++) {
        if (holds(u, v) !== holds(u - 1, v)) edge(u, v, 0, 1);
        if (holds(u, v) !== holds(u, v - 1)) edge(u, v, 1, 0);
      }
    }
    return path;
  }

  cross(placement) {
    const [u, v] = this.axes.map((axis) => this.viewer.cross[axis] + 0.5);
    const { x, y } = placement.transformPoint({ x: u, y: v }), far = 9999;
    return new Path2D(
      `M${x - CROSS_GAP} ${y}h-${far}M${x + CROSS_GAP} ${y}h${far}M${x} ${y - CROSS_GAP}v-${far}M${x} ${y + CROSS_GAP}v${far}`,
    );
  }
}
