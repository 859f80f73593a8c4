import { scenario } from '../../support/project';

describe('the gate', () => {
  it('holds 1,000 requests for 10 s, and answers the rest with a 503', () => {
    scenario(
      {},
      async ({ expect, path }) => {
        const clock = require('sinon').useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
        const { Gate } = require(path.join(path.dirname(require.resolve('relmod')), 'server/sockets/gate'));
        const gate = new Gate({ mustWait: () => true });
        const answers = [];
        const response = {
          writeHead: (status, headers) => answers.push(`${status} ${headers['retry-after']}`),
          end() {},
        };
        const afterTicks = async (ms) => (clock.tick(ms), await new Promise(setImmediate), answers.length);
        for (let n = 0; n < 1002; n++) gate.request({}, 'request', [{ headers: {} }, response]);
        expect([await afterTicks(9999), await afterTicks(1)]).to.eql([2, 1002]);
        expect(new Set(answers)).to.eql(new Set(['503 1']));
      },
      { env: { NODE_PATH: require('node:path').resolve(__dirname, '../../../node_modules') } },
    );
  });
});
