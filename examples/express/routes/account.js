const express = require('express');

module.exports = express.Router().get('/login/:name', (req, res) => {
  req.session.user = req.params.name;
  res.redirect('/');
});
