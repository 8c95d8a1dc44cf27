// A replacement keeps who may use the file, on each kind of file system.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { LOCAL, NFS } = require('./groups');

const run = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' });

module.exports = [
  [
    {
      title: 'a replacement keeps the owner, the ACL and the attributes, and gains no default ACL',
      core: true,
      systems: [...NFS, ...LOCAL],
      backends: ['flock', 'soft'],
      async run({ alpha, system, backend, file, onServer }) {
        const [named, plain] = [file, `${file}2`].map(onServer);
        for (const name of [named, plain]) {
          fs.writeFileSync(name, '[]', { mode: 0o640 });
          fs.chownSync(name, 1001, 1100);
          // The NFS server exports a tmpfs, which has had user attributes only since Linux 6.6.
          if (LOCAL.includes(system)) run('setfattr', '-n', 'user.origin', '-v', 'here', name);
        }
        run('setfacl', '-m', 'u:1002:rw,g::-', named);
        run('setfacl', '-dm', 'u:1003:rw', path.dirname(named));
        const state = () => [
          run('getfacl', '-np', named, plain),
          run('getfattr', '-d', '--absolute-names', named, plain),
        ];
        const before = state();
        for (const name of [file, `${file}2`]) await alpha.call('addToList', name, 1, { backend });
        assert.deepEqual(state(), before);
        assert.deepEqual(JSON.parse(fs.readFileSync(named, 'utf8')), [1]);
      },
    },
    {
      title: "with protected_symlinks, a stranger's link in a public folder is not followed",
      core: true,
      systems: ['nfs4', 'ext4'],
      async run({ alpha, backend, file, onServer }) {
        fs.writeFileSync('/proc/sys/fs/protected_symlinks', '1');
        const link = onServer(file);
        fs.chmodSync(path.dirname(link), 0o1777);
        fs.writeFileSync(`${link}.secret`, '[]');
        fs.symlinkSync('data.secret', link);
        fs.lchownSync(link, 1002, 1002);
        await assert.rejects(alpha.call('plain', 'writeFile', file, ''), { code: 'EACCES' });
        await assert.rejects(alpha.call('addToList', file, 1, { backend }), { code: 'EACCES' });
        assert.equal(fs.readFileSync(`${link}.secret`, 'utf8'), '[]');
      },
    },
  ],
];
