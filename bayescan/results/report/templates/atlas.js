// The report's map, from the data that interactive_map.py embeds. A user's text is only ever set as text.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("atlas-data").textContent);
  const BORDER = { color: "#777", weight: data.names.length > 500 ? 0.25 : 0.7 };
  let layer = data.layers[0];

  function add(parent, tag, text = "", attributes = {}) {
    const child = tag === "svg" || parent instanceof SVGElement
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    child.textContent = text;
    for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
    return parent.appendChild(child);
  }

  byId("atlas").hidden = false;
  const distance = (a, b) => L.CRS.Simple.distance(a, b) * data.metres;
  const map = L.map("map", {
    crs: L.extend({}, L.CRS.Simple, { distance }),
    minZoom: -8,
    maxZoom: 2,
    zoomSnap: 0.1,
    attributionControl: false,
    scrollWheelZoom: false, // The wheel, and one finger, scroll the page.
    dragging: !matchMedia("(pointer: coarse)").matches,
  });
  byId("map").addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const zoom = map.getZoom() - Math.sign(event.deltaY) / 3;
    map.setZoomAround(map.mouseEventToContainerPoint(event), zoom, { animate: false });
  }, { passive: false });
  if (data.metres) L.control.scale({ imperial: false }).addTo(map);

  const drawn = (shape, look) =>
    Array.isArray(shape[0])
      ? L.polygon(shape, look)
      : L.circleMarker(shape, { radius: data.names.length > 500 ? 3 : 7, ...look });
  const shapes = data.shapes.map((shape, area) =>
    drawn(shape, { smoothFactor: 0.3 })
      .bindTooltip(() => tooltip(area), { sticky: true })
      .on("click", () => reveal(area)),
  );
  const everything = L.featureGroup(shapes);
  const showAll = () => map.fitBounds(everything.getBounds(), { padding: [12, 12], animate: false });
  showAll();
  everything.addTo(map);
  shapes.forEach((shape, area) => {
    const element = shape.getElement();
    const attributes = { tabindex: 0, role: "button", "aria-label": data.names[area] };
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      reveal(area);
    });
  });
  for (const { number, at } of data.clusters) {
    const icon = L.divIcon({ className: "number", html: String(Number(number)), iconSize: [20, 20] });
    L.marker(at, { icon, interactive: false, keyboard: false }).addTo(map);
  }
  let outline = null; // A layer of its own, since a shape that is moved to the front loses the focus.

  function tooltip(area) {
    const box = document.createElement("div");
    add(box, "strong", data.names[area]);
    add(box, "div", layer.texts[area]);
    return box;
  }

  function colour() {
    shapes.forEach((shape, area) => {
      const key = layer.legend[layer.classes[area]];
      shape.setStyle({ fillColor: key ? key[0] : "#bbb", fillOpacity: 1, ...BORDER });
    });
    const missing = layer.classes.includes(-1) ? [["#bbb", "not shown"]] : [];
    byId("legend").replaceChildren();
    for (const [fill, text] of [...layer.legend, ...missing]) {
      add(byId("legend"), "li", text).style.setProperty("--fill", fill);
    }
  }

  // On a phone the panel is below the map, and may be out of sight.
  function reveal(area) {
    choose(area);
    byId("area").querySelector("dd, svg").scrollIntoView({ block: "nearest" });
  }

  function choose(area) {
    const look = { color: "#000", weight: 2.5, fill: false, interactive: false, smoothFactor: 0.3 };
    outline?.remove();
    outline = drawn(data.shapes[area], look).addTo(map);
    const panel = byId("area");
    panel.replaceChildren();
    add(panel, "h3", data.names[area]);
    for (const { text, areas } of data.clusters.filter((cluster) => area in cluster.areas)) {
      if (areas[area]) add(panel, "p", areas[area], { class: "own" });
      add(panel, "p", text);
    }
    if (data.timed) add(panel, "h4", "Over the whole study");
    if (data.curves) drawCurve(panel, data.curves, area);
    const facts = add(panel, "dl");
    for (const one of data.layers.filter(({ label }) => !data.timed || !["Clusters", "Windows"].includes(label))) {
      add(facts, "dt", one.label);
      add(facts, "dd", one.texts[area]);
    }
  }

  function drawCurve(panel, curves, area) {
    const [middle, lower, upper] = curves.areas[area];
    const end = curves.times.at(-1);
    const x = (time) => 38 + (245 * time) / end;
    const y = (thousandths) => 140 - 0.12 * thousandths;
    const line = (values) => values.map((value, at) => `${x(curves.times[at])},${y(value)}`);
    const svg = add(panel, "svg", "", { viewBox: "0 0 300 175", role: "img", "aria-label": curves.y });
    add(svg, "text", curves.y, { x: 38, y: 11 });
    for (const share of [0, 50, 100]) {
      add(svg, "line", "", { x1: 38, x2: 283, y1: y(10 * share), y2: y(10 * share) });
      add(svg, "text", `${share}%`, { x: 33, y: y(10 * share) + 4, "text-anchor": "end" });
    }
    for (const time of [0, end / 2, end]) {
      add(svg, "text", time.toLocaleString("en"), { x: x(time), y: 154, "text-anchor": "middle" });
    }
    add(svg, "text", curves.x, { x: 160, y: 170, "text-anchor": "middle" });
    add(svg, "polygon", "", { points: [...line(lower), ...line(upper).reverse()].join(" ") });
    add(svg, "polyline", "", { points: line(curves.average).join(" "), class: "average" });
    add(svg, "polyline", "", { points: line(middle).join(" ") });
    add(panel, "p", "The band and the brackets hold 95%. The dashed line is the average area.");
  }

  // Letter case and accents are ignored. A whole name wins over the start or a part of one.
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const names = data.names.map(folded);
  function search() {
    const wanted = folded(byId("search").value);
    if (!wanted) return;
    const tests = [(n) => n === wanted, (n) => n.startsWith(wanted), (n) => n.includes(wanted)];
    const area = tests.map((test) => names.findIndex(test)).find((found) => found >= 0);
    if (area === undefined) {
      byId("area").replaceChildren();
      add(byId("area"), "p", "No area has that name.");
      return;
    }
    choose(area);
    const bounds = L.featureGroup([shapes[area]]).getBounds();
    const closest = map.getBoundsZoom(everything.getBounds()) + 3;
    map.fitBounds(bounds.pad(1.5), { maxZoom: closest, animate: false });
  }

  for (const name of data.names) add(byId("names"), "option", "", { value: name });
  for (const one of data.layers) add(byId("measure"), "option", one.label);
  byId("search").addEventListener("input", search);
  byId("skip").addEventListener("click", () => byId("area").focus());
  byId("whole").addEventListener("click", showAll);
  byId("measure").addEventListener("change", (event) => {
    layer = data.layers[event.target.selectedIndex];
    colour();
  });
  addEventListener("beforeprint", () => {
    for (const part of document.querySelectorAll("details")) part.open = true;
  });
  colour();
})();
