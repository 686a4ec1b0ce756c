// Unpacks what voxels.py packed: a byte for each voxel, with x running fastest.
async function unpackRuns(text, count) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const runs = new Uint8Array(await new Response(inflated).arrayBuffer());
  const voxels = new Uint8Array(count), half = runs.length / 2;
  for (let run = 0, at = 0; run < half; run++) voxels.fill(runs[run], at, (at += runs[half + run]));
  return voxels;
}

async function unpackSheet({ uri, tile: [width, height] }, [nx, ny, nz]) {
  const image = html("img");
  await new Promise((onload, onerror) => Object.assign(image, { onload, onerror, src: uri }));
  const canvas = html("canvas", { width: image.width, height: image.height });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  const voxels = new Uint8Array(nx * ny * nz), columns = image.width / width;
  for (let z = 0, at = 0; z < nz; z++) {
    const { data } = context.getImageData((z % columns) * width, Math.floor(z / columns) * height, nx, ny);
    for (let pixel = 0; pixel < data.length; pixel += 4) voxels[at++] = data[pixel];
  }
  return voxels;
}

async function unpack({ exact, sheets, shape }) {
  const count = shape[0] * shape[1] * shape[2];
  const jobs = [
    ...Object.entries(exact).map(async ([name, text]) => [name, await unpackRuns(text, count)]),
    ...Object.entries(sheets).map(async ([name, sheet]) => [name, await unpackSheet(sheet, shape)]),
  ];
  return Object.fromEntries(await Promise.all(jobs));
}

// A table of all 256 values, with 1 for these.
function among(values) {
  const table = new Uint8Array(256);
  for (const value of values) table[value] = 1;
  return table;
}

// The connected parts of the voxels with these values, largest first: each one's mL and its middle.
function partsOf(voxels, values, { shape, spacing }) {
  const [nx, ny] = shape, wanted = among(values), seen = new Uint8Array(voxels.length), parts = [];
  const place = (at) => [at % nx, Math.floor(at / nx) % ny, Math.floor(at / (nx * ny))];
  const around = [-1, 0, 1].flatMap((z) => [-1, 0, 1].flatMap((y) => [-1, 0, 1].map((x) => x + nx * (y + ny * z))));
  for (let first = 0; first < voxels.length; first++) {
    if (!wanted[voxels[first]] || seen[first]) continue;
    const members = [first], sums = [0, 0, 0];
    let deepest = [], most = 0;
    seen[first] = 1;
    for (const at of members) {
      let neighbours = 0;
      for (const step of around) {
        if (!wanted[voxels[at + step]]) continue;
        neighbours++;
        if (!seen[at + step]) members.push(at + step);
        seen[at + step] = 1;
      }
      place(at).forEach((index, axis) => (sums[axis] += index));
      if (neighbours > most) [deepest, most] = [[], neighbours];
      if (neighbours === most) deepest.push(at);
    }
    // The centre of a curved part lies outside it, so take the nearest voxel that is well inside.
    const away = (at) => Math.hypot(...place(at).map((index, axis) => (index - sums[axis] / members.length) * spacing[axis]));
    const [middle] = deepest.map((at) => [at, away(at)]).reduce((a, b) => (b[1] < a[1] ? b : a));
    parts.push({ ml: (members.length * spacing[0] * spacing[1] * spacing[2]) / 1000, middle: place(middle) });
  }
  return parts.sort((a, b) => b.ml - a.ml);
}
