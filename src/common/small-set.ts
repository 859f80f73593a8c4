/**
 * A set that uses little memory while it has at most one member, as most of ours do. Even an empty `Set` takes about
 * 170 bytes.
 */
export class SmallSet<Member extends object> implements Iterable<Member> {
  private one: Member | undefined = undefined;
  private many: Set<Member> | undefined = undefined;

  get size(): number {
    return this.many?.size ?? (this.one ? 1 : 0);
  }

  has(member: Member): boolean {
    return this.many?.has(member) ?? this.one === member;
  }

  add(member: Member): void {
    if (this.many) {
      this.many.add(member);
    } else if (this.one && this.one !== member) {
      this.many = new Set([this.one, member]);
      this.one = undefined;
    } else {
      this.one = member;
    }
  }

  delete(member: Member): void {
    if (this.one === member) this.one = undefined;
    this.many?.delete(member);
  }

  clear(): void {
    this.one = this.many = undefined;
  }

  [Symbol.iterator](): Iterator<Member> {
    return (this.many ?? (this.one ? [this.one] : []))[Symbol.iterator]();
  }
}
