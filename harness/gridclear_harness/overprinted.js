() => {
  const BLANK_SHARE = 0.15; // of a line's height, above and below its letters

  function corners(text) {
    const { x, y, width, height } = text.getBBox(), blank = BLANK_SHARE * parseFloat(text.style.fontSize || 12);
    const [top, bottom] = [y + blank, y + height - blank];
    return [[x, top], [x + width, top], [x + width, bottom], [x, bottom]].map(([left, down]) =>
      new DOMPoint(left, down).matrixTransform(text.getScreenCTM()),
    );
  }

  // Two rectangles, turned any way, are apart if they are so along some side of either.
  function areApart(one, other) {
    return [one, other].some((box) =>
      [1, 3].some((corner) => {
        const along = ({ x, y }) => x * (box[corner].x - box[0].x) + y * (box[corner].y - box[0].y);
        const [a, b] = [one.map(along), other.map(along)];
        return Math.max(...a) <= Math.min(...b) || Math.max(...b) <= Math.min(...a);
      }),
    );
  }

  return [...document.querySelectorAll(".chart")].flatMap((chart) => {
    const { left, right, top, bottom } = chart.getBoundingClientRect();
    const labels = [...chart.querySelectorAll("text")]
      .filter((text) => text.textContent.trim() && text.checkVisibility({ opacityProperty: true }))
      .map((text) => [text.textContent, corners(text)]);
    return labels.flatMap(([name, box], at) => [
      ...(box.some(({ x, y }) => x < left - 1 || x > right + 1 || y < top - 1 || y > bottom + 1) ? [[chart.id, name]] : []),
      ...labels.slice(0, at).filter(([, other]) => !areApart(box, other)).map(([other]) => [chart.id, other, name]),
    ]);
  });
}
