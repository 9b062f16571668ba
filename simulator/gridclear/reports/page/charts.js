// Drawing the charts, and their controls.

// Under a finger, a drag must scroll the page. Zooming is then asked for with a button.
const IS_TOUCHED = matchMedia("(pointer: coarse), (max-width: 600px)").matches;
const CONFIG = {
  displaylogo: false,
  displayModeBar: IS_TOUCHED ? false : "hover",
  showSendToCloud: false,
  showTips: !IS_TOUCHED,
  modeBarButtonsToRemove: ["toImage", "select2d", "lasso2d", "autoScale2d"],
};
const FRAME_MILLISECONDS = 120, REACH_PIXELS = 16;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function merged(trace, changes) {
  const result = { ...trace, ...changes };
  if (changes.marker) result.marker = { ...trace.marker, ...changes.marker };
  return result;
}

async function setUpChart(figure) {
  const { data, layout, frames, start, chooses } = JSON.parse(figure.querySelector("script").textContent);
  const [chart, list, slider, oneScale, clock, play] = [
    ".chart", "select", "[type=range]", "[type=checkbox]", "output", "button",
  ].map((selector) => figure.querySelector(selector));
  let shown = start, width = chart.clientWidth, zooms = 0, isZooming = !IS_TOUCHED;
  let fitted = { buses: {}, layout: {} };
  if (data.some(isSteps)) layout.hovermode = false;
  if (layout.meta) shapeMap(chart, data, layout);

  function draw(index = shown) {
    const changes = frames ? frames[(shown = index)].data : [], first = data.length - changes.length;
    const traces = data.map((trace, at) => (at < first ? trace : merged(trace, changes[at - first])));
    if (layout.meta) traces.push(merged(traces.pop(), fitted.buses));
    if (slider) {
      slider.value = index;
      clock.textContent = frames[index].name;
      slider.setAttribute("aria-valuetext", frames[index].name);
      traces.at(-1).marker.cauto = !oneScale.checked;
    }
    if (list) list.selectedIndex = index;
    // With the same uirevision, a zoom outlasts a change of frame.
    const state = { width, dragmode: isZooming && "zoom", uirevision: `zoom ${zooms}` };
    const whole = structuredClone({ ...layout, ...fitted.layout, ...state });
    chart.style.height = `${whole.height}px`;
    return Plotly.react(chart, traces, whole, CONFIG);
  }

  async function fit() {
    const now = { buses: isMap(chart) ? fittedBuses(chart, data.at(-1)) : {}, layout: fittedLayout(chart, layout) };
    if (JSON.stringify(now) === JSON.stringify(fitted)) return;
    fitted = now;
    await draw();
  }

  async function playOrPause() {
    const isPlaying = () => play.textContent === "Pause";
    play.textContent = isPlaying() ? "Play" : "Pause";
    if (isPlaying() && slider.value === slider.max) await draw(0);
    while (isPlaying() && slider.value !== slider.max) {
      await draw(slider.valueAsNumber + 1);
      await pause(FRAME_MILLISECONDS);
    }
    play.textContent = "Play";
  }

  async function zoomOrScroll({ target }) {
    isZooming = !isZooming;
    zooms += !isZooming;
    Object.assign(target, { ariaPressed: isZooming, textContent: isZooming ? "Reset zoom" : "Zoom" });
    await draw();
    await fit();
  }

  await draw();
  await fit();
  if (isMap(chart)) await fit(); // smaller buses leave the map a little more room
  chart.on("plotly_relayout", fit);
  new ResizeObserver(async () => {
    if (!chart.clientWidth || width === chart.clientWidth) return;
    width = chart.clientWidth;
    await draw();
    await fit();
  }).observe(chart);
  if (data.some(isSteps)) readSteps(figure, chart);
  if (list) list.onchange = () => draw(list.selectedIndex);
  if (slider) {
    slider.oninput = oneScale.onchange = () => draw(slider.valueAsNumber);
    play.onclick = playOrPause;
  }

  const title = figure.querySelector("h3").textContent;
  const words = () => [title, ...(frames ? [`${slider ? "at" : chooses.toLowerCase()} ${plain(frames[shown].name)}`] : [])];
  const tools = [
    button("Save CSV", () => saveCsv(words(), pointsOf(chart))),
    button("Save image", () => saveImage(chart, words())),
    ...(IS_TOUCHED && data.at(-1)?.type !== "sankey" ? [button("Zoom", zoomOrScroll)] : []),
  ];
  figure.append(element("div", { className: "tools" }, ...tools));
}

// The bus nearest to the pointer, whatever else is drawn there.
function chooseBusByClick() {
  const diagram = document.getElementById("diagram");
  const list = document.getElementById("parts")?.parentNode.querySelector("select");
  if (!diagram || !list) return;
  diagram.on("plotly_click", ({ event }) => {
    const box = diagram.getBoundingClientRect(), { clientX, clientY } = event.changedTouches?.[0] ?? event;
    const distances = busPixels(diagram).map(([x, y]) => Math.hypot(box.left + x - clientX, box.top + y - clientY));
    const nearest = distances.reduce((best, each, at) => (each < distances[best] ? at : best), 0);
    const number = diagram.data.at(-1).hovertext[nearest].split(" ")[0];
    const option = [...list.options].find((each) => each.text.split(" ")[0] === number);
    if (!option || distances[nearest] > REACH_PIXELS) return;
    option.selected = true;
    list.onchange();
    list.closest("figure").scrollIntoView({ behavior: "smooth", block: "center" });
  });
}

// One chart at a time, so that the page can be read while the later ones are drawn.
(async () => {
  document.querySelectorAll(".table").forEach(setUpTable);
  for (const figure of document.querySelectorAll("figure")) {
    await pause(0);
    await setUpChart(figure);
  }
  chooseBusByClick();
  document.body.classList.add("drawn");
})();
