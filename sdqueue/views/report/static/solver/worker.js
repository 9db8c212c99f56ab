// The solver's side of the Web Worker. The first message brings the model. Each later one asks for
// a run or, with `pathCount`, for so many sample paths.

let theModel = null;

self.onmessage = ({ data: { model, settings, pathCount, levelsOnly } }) => {
  if (model) {
    theModel = model;
    return;
  }
  try {
    const result = pathCount
      ? samplePaths(theModel, settings, pathCount)
      : solve(theModel, settings, levelsOnly);
    self.postMessage({ result });
  } catch (error) {
    const failure = `The page's solver failed: ${error.message}`;
    self.postMessage({ refusal: error instanceof Refusal ? error.message : failure });
  }
};
