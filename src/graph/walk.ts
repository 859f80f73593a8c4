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
  const path: [Node, Iterator<Node>][] = [];
  const visit = (node: Node): void => {
    if (seen.has(node) || !nodes.has(node)) return;
    seen.add(node);
    path.push([node, children(node)[Symbol.iterator]()]);
  };
  for (const start of nodes) {
    visit(start);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const step = top[1].next();
      if (!step.done) {
        visit(step.value);
      } else {
        finished.push(top[0]);
        path.pop();
      }
    }
  }
  return finished.reverse();
}
