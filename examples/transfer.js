// Moves money between two JSON files: node transfer.js FOLDER FROM TO AMOUNT
const path = require('node:path');
const { KeyedMutex, updateJson } = require('fs-mutex');

function transfer(folder, from, to, amount) {
  const add = (name, change) =>
    updateJson(path.join(folder, `${name}.json`), (account) => {
      if (account.balance + change < 0) throw new Error(`${name} has too little`);
      return { ...account, balance: account.balance + change };
    });

  // The keys are taken in one fixed order, so transfers in opposite directions cannot deadlock.
  return new KeyedMutex(folder).withLock([from, to], async () => {
    await add(from, -amount);
    // A crash here leaves both files whole, and the amount taken out but not paid in.
    await add(to, amount);
  });
}

if (require.main === module) {
  const [folder, from, to, amount] = process.argv.slice(2);
  transfer(folder, from, to, Number(amount));
}

module.exports = { transfer };
