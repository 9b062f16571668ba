"use strict";

const CONFIG = {
  displaylogo: false,
  responsive: true,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
};
const FRAME_MILLISECONDS = 120;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function merged(trace, changes) {
  const result = { ...trace, ...changes };
  if (changes.marker) result.marker = { ...trace.marker, ...changes.marker };
  return result;
}

async function setUp(figure) {
  const { data, layout, frames, start } = JSON.parse(figure.querySelector("script").textContent);
  const [chart, list, slider, oneScale, clock, play] = [
    ".chart", "select", "[type=range]", "[type=checkbox]", "output", "button",
  ].map((selector) => figure.querySelector(selector));
  const config = { ...CONFIG, toImageButtonOptions: { filename: chart.id, scale: 2 } };

  function draw(index) {
    const changes = frames ? frames[index].data : [];
    const first = data.length - changes.length;
    const traces = data.map((trace, at) => (at < first ? trace : merged(trace, changes[at - first])));
    if (slider) {
      slider.value = index;
      clock.textContent = frames[index].name;
      slider.setAttribute("aria-valuetext", frames[index].name);
      traces.at(-1).marker.cauto = !oneScale.checked;
    }
    if (list) list.selectedIndex = index;
    // With a constant uirevision, a zoom outlasts a change of frame.
    return Plotly.react(chart, traces, { ...structuredClone(layout), uirevision: "kept" }, config);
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

  await draw(start);
  if (list) list.onchange = () => draw(list.selectedIndex);
  if (slider) {
    slider.oninput = oneScale.onchange = () => draw(slider.valueAsNumber);
    play.onclick = playOrPause;
  }
}

function chooseBusByClick() {
  const diagram = document.getElementById("diagram");
  const list = document.getElementById("parts")?.parentNode.querySelector("select");
  if (!diagram || !list) return;
  diagram.on("plotly_click", ({ points: [point] }) => {
    const number = String(point.hovertext).split(" ")[0];
    const option = [...list.options].find((each) => each.text.split(" ")[0] === number);
    if (!option) return;
    option.selected = true;
    list.onchange();
    list.closest("figure").scrollIntoView({ behavior: "smooth", block: "center" });
  });
}

// One at a time, so that the page can be read while the later charts are drawn.
(async () => {
  for (const figure of document.querySelectorAll("figure")) {
    await pause(0);
    await setUp(figure);
  }
  chooseBusByClick();
  document.body.classList.add("drawn");
})();
