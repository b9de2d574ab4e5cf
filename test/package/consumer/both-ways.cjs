// Prints the exports that `require` and `import` give different values for.
Promise.all([import('hufu/client'), import('hufu/browser')]).then((imported) => {
  const required = [require('hufu/client'), require('hufu/browser')];
  const differing = imported.flatMap((library, index) =>
    Object.keys(library).filter((name) => library[name] !== required[index][name]),
  );
  console.log(JSON.stringify(differing));
});
