// Fills the page's two mount points. Until then they are hidden, and the static figures stand.

import { keepInAddress } from "./address.js";
import { unpack } from "./data.js";
import { FeatureExplorer } from "./features.js";
import { exploreSamples } from "./samples.js";
import { tableSaver } from "./saving.js";

async function start() {
  const { samples, features } = await unpack(document.getElementById("explore-data").textContent);
  const samplesMount = document.getElementById("explore-samples");
  const featuresMount = document.getElementById("explore-features");
  if (samples && samplesMount) exploreSamples(samplesMount, samples);
  if (features && featuresMount) new FeatureExplorer(featuresMount, features, samples);
  const detected = [...document.querySelectorAll("#detection table")].at(-1);
  const saver = detected && tableSaver(detected, "Save the list", () => ["detection"]);
  document.querySelector("#detection > p")?.after(saver);
  keepInAddress([...document.querySelectorAll(".explorer :is(select, input)")]);
  document.documentElement.classList.add("explored");
}

if ("DecompressionStream" in globalThis) start();
