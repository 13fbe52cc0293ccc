// The page of one part: its cells over the picture, the reviewer's marks, and the decision.

import { Draft } from "./draft.js";
import { isShortcut, send, userName } from "./site.js";
import { Viewer } from "./viewer.js";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("part-data").textContent);
const { cells, markNames, pens, standing } = data;
const decision = byId("decision").dataset;
const draft = new Draft(userName, decision.id, standing, data.resumed);
const markButtons = document.querySelectorAll("[data-mark]");
const viewer = new Viewer(byId("viewer"), (target) => choose(cellNamed(target.dataset.name)));
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };
const GLANCE_MS = 700; // longer than the gap of a double tap
let chosen = null;

function cellNamed(name) {
  return cells.find((cell) => cell.name === name);
}

function draw(tag, attributes) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return viewer.drawing.appendChild(shape);
}

function stroke(pen, width) {
  const dashes = pen.dashes.map((length) => length * width).join(" ");
  return { stroke: pen.colour, "stroke-width": width, "stroke-dasharray": dashes || "none" };
}

function boxAround(points, margin = 0) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  const [width, height] = [Math.max(...xs) - left, Math.max(...ys) - top];
  const room = margin * Math.max(width, height);
  return { x: left - room, y: top - room, width: width + 2 * room, height: height + 2 * room };
}

function towards(from, to, share) {
  return from.map((value, axis) => value + share * (to[axis] - value));
}

/** Each ring round a cell has its own distance from the edge, so that none hides another. */
function ring({ corners }, share) {
  return corners.map((corner) => towards(corner, towards(corners[0], corners[2], 0.5), share));
}

function drawCell(cell) {
  const grid = { ...stroke(data.grid, 1), "stroke-opacity": data.grid.dashes.length ? 1 : 0.4 };
  draw("polygon", { points: cell.corners, class: "cell", "data-name": cell.name, ...grid });
  if (cell.box) {
    const box = ring(cell, 0.08);
    const reach = cell.box.onlyCorners ? 0.2 : 0.5;
    const angles = box.map((at, n) => `M${towards(at, box.at(n - 1), reach)} ${at} ${towards(at, box[(n + 1) % 4], reach)}`);
    draw("path", { d: angles.join(""), ...stroke(cell.box, 2.5) });
  }
  for (const { outline, isLine, fillsCell, pen } of cell.defects) {
    const points = fillsCell ? ring(cell, 0.24) : outline;
    draw(isLine ? "polyline" : "polygon", { points, class: "drawn", ...stroke(pen, 1.5) });
  }
  cell.marked = draw("polygon", { points: ring(cell, 0.16), "stroke-width": 2.5 });
  const [x, y] = ring(cell, 0.16)[0];
  cell.label = draw("text", { x, y, dx: "0.2em", dy: "1em" });
  const [, letters, number] = cell.name.match(/(\D+)(\d+)/);
  if (cell.row === 0 && cells.length > 1) drawAxisName(number, cell, 1, { dy: "-0.3em" });
  if (cell.col === 0 && cells.length > 1) drawAxisName(letters, cell, 3, { dx: "-0.7em", dy: "0.35em" });
}

/** Outside the grid, halfway from the cell's first corner to this one, so that it hides nothing. */
function drawAxisName(name, { corners }, corner, offset) {
  const [x, y] = towards(corners[0], corners[corner], 0.5);
  draw("text", { x, y, class: "axis", ...offset }).textContent = name;
}

function showState() {
  const { marks } = draft;
  for (const cell of cells) {
    const mark = marks[cell.name];
    cell.marked.setAttribute("stroke", mark ? (mark === "sound" ? pens.sound : pens.defective).colour : "none");
    cell.label.textContent = mark ? `${cell.name} ${markNames[mark] ?? mark}` : "";
  }
  chosenRing.setAttribute("points", chosen?.corners ?? "");
  for (const button of markButtons) {
    button.disabled = !chosen;
    button.setAttribute("aria-pressed", marks[chosen?.name] === button.dataset.mark);
  }
}

function choose(cell) {
  if (!cell) return;
  chosen = cell;
  byId("cell-name").textContent = `Cell ${cell.name}`;
  byId("cell-words").textContent = cell.words;
  byId("cell-figures").textContent = cell.figures && `(${cell.figures})`;
  viewer.reveal(boxAround(cell.corners));
  showState();
}

function fitToModule() {
  const { naturalWidth: width, naturalHeight: height } = viewer.picture ?? {};
  if (cells.length) viewer.fit(boxAround(cells.flatMap((cell) => cell.corners), 0.03));
  else if (width) viewer.fit({ x: 0, y: 0, width, height });
}

function adjustPicture() {
  const [brightness, contrast] = [byId("brightness").value, byId("contrast").value];
  if (viewer.picture) viewer.picture.style.filter = `brightness(${brightness}) contrast(${contrast})`;
}

function save(verdict) {
  sessionStorage.setItem("just-decided", "yes"); // also if a conflict comes next, not another part
  const replaces = standing?.review_id ?? null;
  const review = { verdict, cells: draft.marks, comment: draft.comment, replaces };
  send("POST", `/api/parts/${decision.id}/review`, review, decision.then, () => draft.discard());
}

function decide(verdict) {
  const defective = Object.entries(draft.marks).filter(([, mark]) => mark !== "sound");
  if (verdict !== "pass" || !defective.length) return save(verdict);
  const marks = defective.map(([name, mark]) => `${name} is marked: ${markNames[mark] ?? mark}.`);
  byId("pass-anyway").querySelector("p").textContent = marks.join(" ");
  byId("pass-anyway").showModal();
}

/** Not before the part is in view, and after a decision not so soon that a stray tap could hit. */
function allowDecision() {
  const buttons = document.querySelectorAll("[data-verdict]");
  const enable = () => buttons.forEach((button) => (button.disabled = false));
  if (sessionStorage.getItem("just-decided")) setTimeout(enable, GLANCE_MS);
  else enable();
  sessionStorage.removeItem("just-decided");
}

// From now on the address names this part, so that a reload or a new login comes back to it.
const [address, last] = [new URL(decision.address, location), new URL(location).searchParams.get("last")];
if (last) address.searchParams.set("last", last);
address.hash = location.hash;
history.replaceState(null, "", address);

cells.forEach(drawCell);
const chosenRing = draw("polygon", { id: "chosen", ...stroke(pens.chosen, 3) });
fitToModule();
const byScore = [...cells].sort((a, b) => b.score - a.score);
const worstFirst = [...new Set([...data.worstFirst.map(cellNamed), ...byScore.slice(0, 1)])];
choose(worstFirst[0]);

function pictureSettled() {
  if (viewer.picture && !viewer.picture.naturalWidth) {
    viewer.picture.remove();
    viewer.element.querySelector("p").hidden = false;
  }
  if (!viewer.area) fitToModule();
  if (userName) allowDecision();
}
if (viewer.picture?.complete ?? true) pictureSettled();
else for (const name of ["load", "error"]) viewer.picture.addEventListener(name, pictureSettled);

byId("zoom-in").addEventListener("click", () => {
  viewer.zoom(1.6);
  if (chosen) viewer.reveal(boxAround(chosen.corners));
});
byId("zoom-out").addEventListener("click", () => viewer.zoom(1 / 1.6));
byId("fit").addEventListener("click", () => viewer.fit());
byId("show-marks").addEventListener("click", (event) => {
  event.currentTarget.setAttribute("aria-pressed", !viewer.element.classList.toggle("bare"));
});
byId("contrast").addEventListener("input", adjustPicture);
byId("brightness").addEventListener("input", adjustPicture);
byId("next-cell")?.addEventListener("click", () => {
  choose(worstFirst[(worstFirst.indexOf(chosen) + 1) % worstFirst.length]);
});

addEventListener("keydown", (event) => {
  const step = ARROWS[event.key];
  if (!step || !chosen || !isShortcut(event)) return;
  event.preventDefault(); // also in a slider, which Page Up and Page Down still move
  choose(cells.find((c) => c.row === chosen.row + step[0] && c.col === chosen.col + step[1]));
});

addEventListener("click", ({ target }) => {
  const { cell, mark, verdict } = target.closest("[data-cell], button:enabled")?.dataset ?? {};
  if (cell) choose(cellNamed(cell));
  if (verdict) decide(verdict);
  if (mark) {
    draft.toggle(chosen.name, mark);
    showState();
  }
});

byId("pass-anyway").querySelector(".pass").addEventListener("click", () => save("pass"));
if (byId("comment")) byId("comment").value = draft.comment;
byId("comment")?.addEventListener("input", (event) => draft.write(event.target.value));
