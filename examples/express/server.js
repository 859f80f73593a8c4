// An ordinary Express app that does not use relmod itself. Run it with: npx relmod run server.js
const express = require('express');
const session = require('express-session');

const app = express();
app.use(session({ secret: 'only an example', resave: false, saveUninitialized: false }));
app.use(require('./routes/account'));
app.use(require('./routes/home'));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
