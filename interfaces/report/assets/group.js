// What the parts of the group's page share.
const data = JSON.parse(document.getElementById("data").textContent);
const VERDICTS = { fine: "✓ Fine", look: "! Look at this", failed: "✕ Failed", waiting: "… Not run" };

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function pageOf(scan) {
  return `${encodeURIComponent(data.subjects[scan] ?? scan.split("_")[0])}.html#${encodeURIComponent(scan)}`;
}
