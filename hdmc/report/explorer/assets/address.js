// Keeps the explorers' controls in the address, so that a reload or a link shows the same view.

const textOf = (control) => (control.options ? control.selectedOptions[0]?.text : control.value);

/** Controls are restored in the page's order, since one may fill the menu of a later one. */
export function keepInAddress(controls) {
  const usual = new Map(controls.map((control) => [control, control.value]));
  const holdsState = () => location.hash.includes("=");

  function write() {
    const changed = controls.filter((control) => control.value !== usual.get(control));
    if (!changed.length && !holdsState()) return;
    const address = new URL(location.href);
    address.hash = new URLSearchParams(changed.map((control) => [control.id, textOf(control)]));
    try {
      history.replaceState(null, "", address);
    } catch {
      // A page in a sandboxed frame may not change its address.
    }
  }

  function read() {
    const state = new URLSearchParams(location.hash.slice(1));
    for (const control of controls) {
      const text = state.get(control.id);
      const options = control.options && [...control.options];
      const value =
        (options ? options.find((option) => option.text === text)?.value : text) ??
        usual.get(control);
      if (value === control.value) continue;
      control.value = value;
      control.dispatchEvent(new Event("input"));
    }
  }

  read();
  addEventListener("input", write);
  // A link to a section replaces the state, which is then put back.
  addEventListener("hashchange", () => {
    if (holdsState()) read();
    write();
  });
}
