import { expect } from 'chai';
import { listMatching } from '../../lib/files/file-list';
import { OwnWrites } from '../../lib/files/own-writes';
import { project } from '../support/project';

describe('the list of files that match a glob', () => {
  it('leaves out only the own writes of whoever asked for it', () => {
    const app = project({ 'a.txt': '' });
    const ownWrites = [new OwnWrites(), new OwnWrites()];
    ownWrites[0].record(app.file('b.txt'), false);
    const lists = ownWrites.map((paths) => listMatching(app.dir, ['*.txt'], paths));
    const before = lists.map((list) => list.readFresh());
    app.write('b.txt', '');
    expect(lists.map((list, i) => list.readFresh() !== before[i])).to.eql([false, true]);
  });
});
