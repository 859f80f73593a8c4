const express = require('express');

module.exports = express.Router().get('/', (req, res) => {
  req.session.visits = (req.session.visits ?? 0) + 1;
  res.type('text').send(`Hello, ${req.session.user ?? 'stranger'}. This is visit ${req.session.visits}.\n`);
});
