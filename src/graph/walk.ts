/** Walks over any graph. They use no recursion, because real graphs are deep, wide and cyclic. */

export type Next<Node> = (node: Node) => Iterable<Node>;

/** `starts`, and every node that can be reached from them through nodes that `enter` accepts, nearest first. */
export function reachable<Node>(starts: Iterable<Node>, next: Next<Node>, enter?: (node: Node) => boolean): Set<Node> {
  const found = new Set(starts);
  for (const node of found) {
    for (const neighbour of next(node)) {
      if (!found.has(neighbour) && (!enter || enter(neighbour))) found.add(neighbour);
    }
  }
  return found;
}

/** Sorts `nodes` so that each comes before its children. In a cycle, the node that is visited first comes first. */
export function dependentsFirst<Node>(nodes: ReadonlySet<Node>, children: Next<Node>): Node[] {
  const seen = new Set<Node>();
  const finished: Node[] = [];
  // Each node is on this stack twice: to visit its children, and to be finished after them.
  const stack = [...nodes].reverse().map((node) => ({ node, isFinished: false }));
  for (let step = stack.pop(); step; step = stack.pop()) {
    const { node, isFinished } = step;
    if (isFinished) finished.push(node);
    if (seen.has(node) || !nodes.has(node)) continue;
    seen.add(node);
    stack.push({ node, isFinished: true });
    for (const child of [...children(node)].reverse()) stack.push({ node: child, isFinished: false });
  }
  return finished.reverse();
}
