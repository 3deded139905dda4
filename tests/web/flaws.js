// What a finger cannot hit, what is cut off, covered or broken, and what is too faint for sunlight.
// Each of `texts` must be in view.
(texts) => {
  const flaws = [];
  const top = document.querySelector("#confirm:not([hidden])") ?? document.body;
  const light = (colour) => colour.match(/[\d.]+/g).slice(0, 3).map((c) => c / 255)
    .map((c) => (c < 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4))
    .reduce((sum, c, n) => sum + c * [0.2126, 0.7152, 0.0722][n], 0.05);
  const isOnTop = (one, { left, right, top, bottom }, inset) =>
    [left + inset, right - inset].every((x) => [top + inset, bottom - inset].every((y) => {
      const hit = document.elementsFromPoint(x, y).find((other) => other.id !== "shield");
      return one.contains(hit);
    }));
  const boxesOf = (node, from, length) => {
    const range = new Range();
    range.setStart(node, from);
    range.setEnd(node, from + length);
    return [...range.getClientRects()];
  };

  const leastPx = innerWidth >= 360 && innerHeight >= 640 ? 64 : 44;
  for (const button of top.querySelectorAll("button")) {
    const box = button.getBoundingClientRect();
    if (!box.width) continue;
    if (Math.min(box.width, box.height) < leastPx) flaws.push(`small: ${button.innerText}`);
    if (!button.closest(".rows") && !isOnTop(button, box, 6)) flaws.push(`covered: ${button.innerText}`);
  }

  const unseen = new Set(texts);
  const walker = document.createTreeWalker(top, NodeFilter.SHOW_TEXT);
  for (let node; (node = walker.nextNode()); ) {
    const one = node.parentElement, said = node.data.replace(/\s/g, " ");
    if (!said.trim() || !one.checkVisibility()) continue;
    const frame = one.closest("button, .card, .panel, #next, header p, body");
    const { left, right } = frame.getBoundingClientRect();
    for (const word of node.data.matchAll(/[^ \n-]+/g)) {
      const boxes = boxesOf(node, word.index, word[0].length);
      if (boxes.length > 1) flaws.push(`broken: ${word[0]}`);
      if (boxes.some((box) => box.left < left || box.right > right)) flaws.push(`sticks out: ${word[0]}`);
    }
    if (one.matches("h1") && boxesOf(node, 0, said.length).length > 1) flaws.push(`wrapped: ${said}`);
    for (const text of texts.filter((text) => said.includes(text))) {
      const boxes = boxesOf(node, said.indexOf(text), text.length);
      if (boxes.every((box) => isOnTop(frame, box, 2))) unseen.delete(text);
    }
    let under = one;
    while (getComputedStyle(under).backgroundColor === "rgba(0, 0, 0, 0)") under = under.parentNode;
    const pair = [getComputedStyle(one).color, getComputedStyle(under).backgroundColor].map(light);
    if (Math.max(...pair) < 7 * Math.min(...pair)) flaws.push(`faint: ${said}`); // WCAG's AAA
  }
  return [...flaws, ...[...unseen].map((text) => `out of view: ${text}`)];
}
