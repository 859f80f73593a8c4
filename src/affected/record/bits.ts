/** Sets of small integers, as the bits of a `bigint`. A union of 20,000 members is then one quick `|`. */
export type Bits = bigint;

export function bitsOf(members: Iterable<number>): Bits {
  const list = [...members];
  const bytes = Buffer.alloc((list.reduce((a, b) => Math.max(a, b), 0) >> 3) + 1);
  for (const member of list) bytes[member >> 3] = (bytes[member >> 3] as number) | (1 << (member & 7));
  return BigInt(`0x${bytes.reverse().toString('hex')}`);
}

export function membersOf(bits: Bits): number[] {
  const digits = bits.toString(16);
  const members: number[] = [];
  for (let position = 0; position < digits.length; position++) {
    const digit = digits[digits.length - 1 - position] as string;
    if (digit === '0') continue;
    for (let bit = 0; bit < 4; bit++) if (parseInt(digit, 16) & (1 << bit)) members.push(position * 4 + bit);
  }
  return members;
}

export function union(sets: Iterable<Bits>): Bits {
  let all = 0n;
  for (const set of sets) all |= set;
  return all;
}
