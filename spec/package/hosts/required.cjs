module.exports = { WireError: require('wirelathe/socket').WireError };
