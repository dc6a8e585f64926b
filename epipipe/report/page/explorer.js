"use strict";
// The heatmap explorer. Users' names reach the page only as text nodes and as text on the canvas.
(() => {
  const byId = (id) => document.getElementById(id);
  const sweep = JSON.parse(byId("sweep").textContent);
  const { dimensions, layers } = sweep;
  const canvas = byId("map");
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  const INK = "#1c2733", FONT = "12px system-ui, sans-serif", BAR = 12;

  function unpack(text) {
    const characters = atob(text), bytes = new Uint8Array(characters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
    return bytes;
  }
  const valuesOf = (layer) => (layer.numbers ??= new Float64Array(unpack(layer.values).buffer));
  const failed = unpack(sweep.failed);
  const sizes = dimensions.map((dimension) => dimension.texts.length);
  const strides = sizes.map((_, d) => sizes.slice(d + 1).reduce((a, b) => a * b, 1));
  const NO_EDGE = { title: "", borders: [0, 1], ticks: [] };  // a sweep of one dimension is a strip

  const state = {
    layer: layers[sweep.first],
    across: sweep.edges[0],
    up: sweep.edges[1] ?? -1,
    held: dimensions.map((dimension) => dimension.start),
    cell: null,  // column and row under the pointer
  };
  let frame;  // the map's rectangle on the canvas
  let picture;  // the canvas without the outline of the chosen cell

  const edges = () => [dimensions[state.across], dimensions[state.up] ?? NO_EDGE];
  const positions = (column, row) => state.held.map((at, d) => (d === state.across ? column : d === state.up ? row : at));

  function offsetOf(column, row) {
    return positions(column, row).reduce((sum, at, d) => sum + at * strides[d], 0);
  }

  // As Scale.position in plots/scale.py.
  function colourOf(layer, palette, value) {
    if (Number.isNaN(value)) return `rgb(${sweep.noValue})`;
    const stops = layer.log ? layer.stops.map(Math.log10) : layer.stops;
    const x = Math.min(Math.max(layer.log ? Math.log10(value) : value, stops[0]), stops.at(-1));
    const part = stops.length > 2 && x > stops[1] ? 1 : 0;
    const position = (part + (x - stops[part]) / (stops[part + 1] - stops[part])) / (stops.length - 1);
    return paletteColour(palette, position);
  }

  function paletteColour(palette, position) {
    const at = 3 * Math.round(position * (palette.length / 3 - 1));
    return `rgb(${palette[at]},${palette[at + 1]},${palette[at + 2]})`;
  }

  // Whole device pixels, so that no seam shows between cells.
  const snap = (length) => Math.round(length * frame.ratio) / frame.ratio;
  const pixelX = (share) => snap(frame.left + share * frame.width);
  const pixelY = (share) => snap(frame.top + (1 - share) * frame.height);

  function rectangle(column, row) {
    const [x, y] = edges(), left = pixelX(x.borders[column]), top = pixelY(y.borders[row + 1]);
    return [left, top, pixelX(x.borders[column + 1]) - left, pixelY(y.borders[row]) - top];
  }

  function eachCell(visit) {
    const [x, y] = edges(), first = offsetOf(0, 0);
    for (let row = 0; row < y.borders.length - 1; row++) {
      for (let column = 0; column < x.borders.length - 1; column++) {
        visit(column, row, first + column * strides[state.across] + row * (strides[state.up] ?? 0));
      }
    }
  }

  function layOut() {
    const { clientWidth, clientHeight } = canvas, ratio = Math.max(2, Math.ceil(window.devicePixelRatio));
    canvas.width = clientWidth * ratio;
    canvas.height = clientHeight * ratio;
    pen.scale(ratio, ratio);
    pen.font = FONT;
    const widest = (ticks) => Math.max(0, ...ticks.map(([, text]) => pen.measureText(text).width));
    const left = 28 + Math.min(widest(edges()[1].ticks), clientWidth / 4), right = 20 + BAR + widest(state.layer.ticks);
    frame = { ratio, left, top: 8, width: clientWidth - left - right, height: clientHeight - 52 };
  }

  function drawCells(palette) {
    const values = valuesOf(state.layer), failures = new Path2D(), found = new Set();
    eachCell((column, row, offset) => {
      pen.fillStyle = colourOf(state.layer, palette, values[offset]);
      pen.fillRect(...rectangle(column, row));
      if (state.layer.failure && failed[offset]) {
        failures.rect(...rectangle(column, row));
        found.add(`Hatched: ${state.layer.failure}.`);
      } else if (Number.isNaN(values[offset])) {
        found.add(`Grey: ${state.layer.missing}.`);
      }
    });
    const hatching = new Path2D();
    for (let x = frame.left - frame.height; x < frame.left + frame.width; x += 7) {
      hatching.moveTo(x, frame.top + frame.height);
      hatching.lineTo(x + frame.height, frame.top);
    }
    pen.save();
    pen.clip(failures);
    outline(hatching, 0.8);
    pen.restore();
    return [...found];
  }

  function drawThreshold() {
    const r0 = valuesOf(layers[sweep.r0]), line = new Path2D();
    const differ = (a, b) => (r0[a] < 1 && r0[b] >= 1) || (r0[a] >= 1 && r0[b] < 1);
    let crossed = false;
    const segment = (x, y, dx, dy) => { line.moveTo(x, y); line.lineTo(x + dx, y + dy); crossed = true; };
    eachCell((column, row, offset) => {
      if (column && differ(offset, offset - strides[state.across])) {
        const [left, top, , height] = rectangle(column, row);
        segment(left, top, 0, height);
      }
      if (row && differ(offset, offset - strides[state.up])) {
        const [left, top, width, height] = rectangle(column, row);
        segment(left, top + height, width, 0);
      }
    });
    outline(line, 1.5);
    return crossed ? [`The line parts the cells where ${sweep.draws ? "the median " : ""}R0 is below 1 from the rest.`] : [];
  }

  function outline(path, width) {
    pen.lineCap = "square";
    for (const [colour, extra] of [["#fff", 1.6], ["#000", 0]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width + extra });
      pen.stroke(path);
    }
  }

  function write(text, x, y, align, widest) {
    Object.assign(pen, { fillStyle: INK, textAlign: align, textBaseline: "middle" });
    pen.fillText(text, x, y, widest);
  }

  function drawAxes() {
    const [x, y] = edges(), foot = frame.top + frame.height;
    let free = -Infinity;  // where the last label ended
    for (const [share, text] of x.ticks) {
      const half = pen.measureText(text).width / 2;
      if (pixelX(share) - half < free + 6) continue;
      write(text, pixelX(share), foot + 14, "center");
      pen.fillRect(pixelX(share) - 0.5, foot, 1, 4);
      free = pixelX(share) + half;
    }
    for (const [share, text] of y.ticks) {
      write(text, frame.left - 7, pixelY(share), "right", frame.left - 26);
      pen.fillRect(frame.left - 4, pixelY(share) - 0.5, 4, 1);
    }
    write(x.title, frame.left + frame.width / 2, foot + 34, "center", frame.width);
    pen.save();
    pen.rotate(-Math.PI / 2);
    write(y.title, -(frame.top + frame.height / 2), 8, "center", frame.height);
    pen.restore();
  }

  function drawColourBar(palette) {
    const left = frame.left + frame.width + 12;
    for (let y = 0; y < frame.height; y++) {
      pen.fillStyle = paletteColour(palette, 1 - y / frame.height);
      pen.fillRect(left, frame.top + y, BAR, 1);
    }
    for (const [share, text] of state.layer.ticks) {
      write(text, left + BAR + 6, pixelY(share), "left");
      pen.fillRect(left + BAR, pixelY(share) - 0.5, 3, 1);
    }
  }

  function draw() {
    layOut();
    const palette = unpack(sweep.palettes[state.layer.colours]);
    const notes = [...drawCells(palette), ...drawThreshold()];
    drawAxes();
    drawColourBar(palette);
    picture = pen.getImageData(0, 0, canvas.width || 1, canvas.height || 1);
    const scale = `Colours show ${state.layer.label}, on the same ${state.layer.log ? "log " : ""}scale at every setting.`;
    byId("map-title").textContent = state.layer.title;
    byId("key").textContent = [scale, ...notes].join(" ");
    showCell();
  }

  function format(layer, offset) {
    const value = valuesOf(layer)[offset], failure = failed[offset] ? layer.failure : "";
    if (Number.isNaN(value)) return failure || layer.missing;
    const shown = layer.percent ? 100 * value : value, size = Math.abs(shown);
    const notation = size && (size < 1e-4 || size >= 1e12) ? "scientific" : "standard";
    const text = shown.toLocaleString("en-US", { maximumSignificantDigits: 6, notation });
    return text + (layer.percent ? "%" : "") + (failure && ` (${failure})`);
  }

  function showCell() {
    const readout = byId("readout");
    pen.putImageData(picture, 0, 0);
    if (!state.cell) {
      readout.textContent = "Point at the map, tap it, or use the arrow keys on it, to read a value.";
      return;
    }
    const offset = offsetOf(...state.cell), box = new Path2D(), value = document.createElement("strong");
    box.rect(...rectangle(...state.cell));
    outline(box, 1.2);
    value.textContent = format(state.layer, offset);
    value.dataset.value = valuesOf(state.layer)[offset];
    const place = positions(...state.cell).map((at, d) => `${dimensions[d].name} = ${dimensions[d].texts[at]}`);
    readout.replaceChildren(`${state.layer.label}: `, value, ` at ${place.join(", ")}`);
  }

  function point(event) {
    const box = canvas.getBoundingClientRect();
    const shares = [
      (event.clientX - box.left - frame.left) / frame.width,
      1 - (event.clientY - box.top - frame.top) / frame.height,
    ];
    if (shares.some((share) => share < 0 || share >= 1)) return;
    state.cell = edges().map((edge, e) => edge.borders.findIndex((border) => border > shares[e]) - 1);
    showCell();
  }

  function step(event) {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    const moved = (edge, e) => Math.min(Math.max(state.cell[e] + move[e], 0), edge.borders.length - 2);
    state.cell = state.cell ? edges().map(moved) : [0, 0];
    showCell();
  }

  function slider(dimension, d) {
    const [label, name, output, input] = ["label", "span", "output", "input"].map((tag) => document.createElement(tag));
    Object.assign(input, { type: "range", min: 0, max: sizes[d] - 1, value: state.held[d], name: dimension.name });
    const show = () => input.setAttribute("aria-valuetext", (output.textContent = dimension.texts[state.held[d]]));
    input.addEventListener("input", () => { state.held[d] = Number(input.value); show(); draw(); });
    input.setAttribute("aria-label", dimension.label);
    show();
    name.append(`${dimension.label}: `, output);
    label.append(name, input);
    return label;
  }

  function arrange() {
    byId("across").value = state.across;
    byId("up").value = state.up;
    byId("sliders").replaceChildren(...dimensions.map(slider).filter((_, d) => d !== state.across && d !== state.up));
    state.cell = null;
    draw();
  }

  for (const [edge, other] of [["across", "up"], ["up", "across"]]) {
    byId(edge).append(...dimensions.map((dimension, d) => new Option(dimension.name, d)));
    byId(edge).parentElement.hidden = dimensions.length < 2;
    byId(edge).addEventListener("change", (event) => {
      const chosen = Number(event.target.value);
      if (chosen === state[other]) state[other] = state[edge];
      state[edge] = chosen;
      arrange();
    });
  }
  byId("result").append(...layers.map((layer, index) => new Option(layer.name, index)));
  byId("result").value = sweep.first;
  byId("result").addEventListener("change", (event) => { state.layer = layers[event.target.value]; draw(); });
  canvas.addEventListener("pointermove", point);
  canvas.addEventListener("pointerdown", point);
  canvas.addEventListener("keydown", step);
  arrange();
  new ResizeObserver(draw).observe(canvas);
})();
