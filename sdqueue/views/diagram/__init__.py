"""Flow diagrams, state-transition diagrams and the overview of a network.

A picture is made in four steps, which `drawing` takes in turn:

1. `compose` makes the graph to draw: of the stock-and-flow model, of an `excerpt` of a large
   chain, of one station's `marginal` distribution, of the `overview`, or of the `two_levels` of
   the moments method. The result is a `diagram.Diagram`.
2. `flows` or `states` lays the graph out as a `scene`. Both use `places` for each level's column
   and row, `window` to choose the levels that fit, and `connections` for the flows between them.
   `flow_links` and `link_layout` add the information links, and `rate_labels` writes the rates.
3. `shading` may add each level's value at one moment, which `values` reads from a solution.
4. `paint` draws the scene with matplotlib. The report draws the same scene as SVG.

Lengths are in pixels, and y increases downward.
"""
