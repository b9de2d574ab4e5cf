// Frozen output of other programs, so that the tests need none of them. Each list says what made it.

export const PASSWORD = '青山 café-41';
export const QUOTED = String.raw`o'hare "x" \9`;

const vectors = (password, rows) =>
  rows.map(([name, kind, hash, own = password]) => ({ name, kind, hash, password: own }));

/** Django 3.2.25's hashers, with fewer iterations. */
const DJANGO = vectors(PASSWORD, [
  [
    "Django's pbkdf2_sha256",
    'pbkdf2-sha256',
    'pbkdf2_sha256$1200$71YDO5uU2SvPTCmwDoeR0I$GzlBv6ZM0apTYLyML25GuBjpU8fAWTQ6/BwEwDDuoT0=',
  ],
  ["Django's pbkdf2_sha1", 'pbkdf2-sha1', 'pbkdf2_sha1$1200$bqqxULetKdvGRYVJ0ETW1c$B9EDj/je/JDjh94drCd1rJrXkxE='],
  ["Django's md5", 'formula', 'md5$itNZfJcA0Csfoxdo8oy3FI$70c7b55b7a88082a1341b8da4ead1adf'],
  ["Django's sha1", 'formula', 'sha1$wqK0oKS0A3ElAwetn7GCWM$11285238fc79dda0cd052aae50f68b0075c1c654'],
  ["Django's unsalted sha1", 'formula', 'sha1$$233bc347c4712ee2f4b8523d049833bbcbd61ed1'],
  // With the prefix that old versions put before it.
  ["Django's unsalted md5", 'formula', 'md5$$a97ec7b1ce0157f7c4aac0e3fbeb5821'],
]);

/** From Django's own tests. */
const DJANGO_TESTS = vectors('secret', [
  [
    "Django's scrypt",
    'scrypt',
    'scrypt$16384$seasalt$8$1$Qj3+9PPyRjSJIebHnG81TMjsqtaIGxNQG/aEB/NYafTJ7tibgfYz71m0ldQESkXFRkdVCBhhY8mx7rQwite/Pw==',
    'lètmein',
  ],
  ["Django's argon2", 'argon2i', 'argon2$argon2i$v=19$m=8,t=1,p=1$c2FsdHNhbHQ$YC9+jJCrQhs5R6db7LlN8Q'],
  [
    "Django's argon2 without a version",
    'argon2i',
    'argon2$argon2i$m=8,t=1,p=1$c29tZXNhbHQ$gwQOXSNhxiOxPOA0+PY10P9QFO4NAYysnqRt1GSQLE55m+2GYDt9FEjPMHhP2Cuf0nOEXXMocVrsJAtNSsKyfg',
  ],
]);

/** Werkzeug 2.2.2's generate_password_hash. */
const WERKZEUG = vectors(PASSWORD, [
  [
    "Werkzeug's pbkdf2:sha1",
    'pbkdf2-sha1',
    'pbkdf2:sha1:1200$UMwAlIsU45kT88oD$05ecc102d392325d2b506b21cd8baaf11be0ff43',
  ],
  [
    "Werkzeug's pbkdf2:sha256",
    'pbkdf2-sha256',
    'pbkdf2:sha256:1200$qan7sRYhKL3G6PS0$77d49b89cf38cf743477b3c0122f9f9e64f6772036295c991dc0212b3b7148bd',
  ],
  [
    "Werkzeug's pbkdf2:sha512",
    'pbkdf2-sha512',
    'pbkdf2:sha512:1200$q4c7NvjPqQqjoROa$7d79e69fd90f9ee179f6b1aff0631e98e19a56f492f637ab0ac0fa42a29458637aaa1a2c867f342efe7a82df5db40f47a5721b84377bd52b67c614d088bdeac1',
  ],
]);

/** passlib 1.7.4. For the escaped ones it was given what WordPress and phpBB pass to phpass. */
const PASSLIB = vectors(PASSWORD, [
  ["passlib's PBKDF2-SHA1", 'pbkdf2-sha1', '$pbkdf2$1200$....LXNhbHQtYnl0ZXM$Ug8sROhftG8/KkxlNO1oPdoUodU'],
  [
    "passlib's PBKDF2-SHA256",
    'pbkdf2-sha256',
    '$pbkdf2-sha256$1200$....LXNhbHQtYnl0ZXM$ItI5DxHnCLtkc7UKwrpYY7tkU7yyR/7Np8HvlTwzXZI',
  ],
  [
    "passlib's PBKDF2-SHA512",
    'pbkdf2-sha512',
    '$pbkdf2-sha512$1200$....LXNhbHQtYnl0ZXM$sIGooCWqcEEvROgwD.NAHISjMcLpO6RF/gGPHxNOcPJmUCUc0y6gcl19Z.1iRSp1FjCDtz0rXNSfoSPzx6Jv9A',
  ],
  ['PBKDF2 with an empty salt', 'pbkdf2-sha256', '$pbkdf2-sha256$1200$$0Vy0tM572Mc46UWHvVTrptBzD1N7lV/OLDlioRQCdZQ'],
  [
    'scrypt in PHC form',
    'scrypt',
    '$scrypt$ln=8,r=8,p=2$4nxv7X3vnTOmlDLmXEsJAQ$xe9rj5iuE9n6gatjmjijfTpr9E2PSERd+NHluEUOMH0',
  ],
  ["Django's bcrypt", 'bcrypt', 'bcrypt$$2b$04$HIJcMmwCU/ehpIGu2uCk6ek5r18e1lDuGXWMY001.nHOqSOUR0zHi'],
  ["Django's bcrypt_sha256", 'formula', 'bcrypt_sha256$$2b$04$eHAiThV5XzGddonR7Hzsh.rJQJww.03Th5Pc1xvv/OT2rB5ObbaBG'],
  ["WordPress's $P$", 'phpass', '$P$BTDNAIhu2O1S.46tn3ybiC2BX6o6RM1'],
  ['$P$ of a password with slashes added', 'phpass', '$P$6s//O41P3GXjJ/uS..r4dvrbGiVsxK0', QUOTED],
  ['$P$ of a password without them', 'phpass', '$P$6cR/HbDiCQsRclLC/IelZ0.IMKpa9W.', QUOTED],
  ["phpBB's $H$ of a password escaped as HTML", 'phpass', '$H$9tQqXcmhsirN9M7.OBvQTxI15ekK9o/', `salt&<pepper>"'`],
]);

/** From phpass's own test. */
const PHPASS = vectors('test12345', [["phpass's $P$", 'phpass', '$P$9IQRaTwmfeRo7ud9Fh4E2PdI0S3r.L0']]);

/** From the tests of ASP.NET Core's PasswordHasher. */
const ASP_NET = vectors('my password', [
  ['ASP.NET Identity v2', 'pbkdf2-sha1', 'ANXrDknc7fGPpigibZXXZFMX4aoqz44JveK6jQuwY3eH/UyPhvr5xTPeGYEckLxz9A=='],
  ['ASP.NET Identity v3 with SHA-1', 'pbkdf2-sha1', 'AQAAAAAAAAD6AAAAEAhftMyfTJylOlZT+eEotFXd1elee8ih5WsjXaR3PA9M'],
  [
    'ASP.NET Identity v3 with SHA-256',
    'pbkdf2-sha256',
    'AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw==',
  ],
  [
    'ASP.NET Identity v3 with SHA-512',
    'pbkdf2-sha512',
    'AQAAAAIAAAD6AAAAIJbVi5wbMR+htSfFp8fTw8N8GOS/Sje+S/4YZcgBfU7EQuqv4OkVYmc4VJl9AGZzmRTxSkP7LtVi9IWyUxX8IAAfZ8v+ZfhjCcudtC1YERSqE1OEdXLW9VukPuJWBBjLuw==',
  ],
]);

/** From the tests of Spring Security's PasswordEncoderFactories. */
const SPRING = vectors('password', [
  ["Spring's {bcrypt}", 'bcrypt', '{bcrypt}$2a$10$dXJ3SW6G7P50lGmMkkmwe.20cQQubK3.HZWzG3YB1tlRy.fqvM/BG'],
  [
    "Spring's {pbkdf2}",
    'pbkdf2-sha1',
    '{pbkdf2}5d923b44a6d129f3ddf3e3c8d29412723dcbde72445e8ef6bf3b508fbf17fa4ed4d6b99ca763d8dc',
  ],
  [
    "Spring's {scrypt}",
    'scrypt',
    '{scrypt}$e0801$8bWJaSu2IKSn9Z9kM+TPXfOc/9bdYSrN1oD9qfVThWEwdRTnO7re7Ei+fUZRJ68k9lTyuTeUp4of4g24hHnazw==$OAOec05+bXxvuu/1qZ6NUR+xQYvYv7BeL1QxwRpY5Pc=',
  ],
  [
    "Spring's {sha256}",
    'spring-sha256',
    '{sha256}97cde38028ad898ebc02e690819fa220e88c62e0699403e94fff291cfffaf8410849f27605abcbc0',
  ],
  ["Spring's {MD5}", 'formula', '{MD5}{aRYR+Yp2xSqtgF+vtjH6jNda6M083iEbP+zCFjLt9IA=}905e382a25eed53e22224223b3581092'],
  [
    "Spring's {SHA-1}",
    'formula',
    '{SHA-1}{6581QepZz2qd8jVrT2QYPVtK8DuM2n45dVslmc3UTWc=}4f31573948ddbfb8ac9dd80107dfad13fd8f2454',
  ],
  [
    "Spring's {SHA-256}",
    'formula',
    '{SHA-256}{UisHp3pFSMqcqrhQsrhR+hspIG0SyMDyDW/XtY+t6nA=}a98efbaf59277bfd1837c33fd4fde67de5bcfd2205bcba0992f6fc32b03a8f88',
  ],
]);

/** Not by the named system itself: PHP 8.2's functions, put together as that system's source does it. */
const PHP = vectors(PASSWORD, [
  ["WordPress's $wp$", 'wordpress-bcrypt', '$wp$2y$04$m6LdOZ85v7jBkTGH.9IdfuP5yEqOADEIjEnPUkb8R/izJLmBc9j0i'],
  [
    '$wp$ of a password with slashes added',
    'wordpress-bcrypt',
    '$wp$2y$04$nZouKya.Z5EgEpcZTMQPKe2GVt2Fzaj83Rw1.RKTtecRE2MHIZpAC',
    QUOTED,
  ],
  [
    '$wp$ of a password over 72 bytes',
    'wordpress-bcrypt',
    '$wp$2y$04$hxvGyhaV7bKNNQoUCermVuAmQr6Cy.8rdKGtPJVx5KeeBpupWd9ia',
    `${'long-'.repeat(16)}end`,
  ],
  [
    'PBKDF2 in PHC form',
    'pbkdf2-sha512',
    '$pbkdf2-sha512$i=1200,l=64$MDEyMzQ1Njc4OWFiY2RlZg$kPCbfkBUA9h99QJ+t7n/ZnA9HD1/RpQYqGGAXcDE/rAYCl3z5fo4MtXLvr+TZlCuyH+cGa5a6J510dFapWKI0w',
  ],
  [
    "Spring 5.8's {pbkdf2}",
    'pbkdf2-sha256',
    '{pbkdf2@SpringSecurity_v5_8}303132333435363738396162636465665506f88d1727e39ef9d14995c3b126395a0c57189049279f162262303a3e433c',
  ],
  [
    "Spring 5.8's {argon2}",
    'argon2id',
    '{argon2@SpringSecurity_v5_8}$argon2id$v=19$m=1024,t=1,p=1$QUtOZkdnc0gyVTFQcjZOdg$5YK5Wcn0ZXpE1o0x4RT9r1DBxMTSlhq6V+GL0SkUUXM',
    '青山绿水-2024',
  ],
  ["Spring's {MD5} without a salt, in capitals", 'formula', '{MD5}A97EC7B1CE0157F7C4AAC0E3FBEB5821'],
  [
    'a formula that a caller wrote with rawurlencode',
    'formula',
    "$formula$v=1$md5(md5(password)+'a%2Bb%27%E7%9B%90')$a98bf5372efa9f15a590c688fa3cb006",
  ],
]);

/** The same, with Python's hashlib.scrypt at each system's default cost. Both need more than Node's default 32 MiB. */
const HASHLIB = vectors(PASSWORD, [
  [
    "Werkzeug's scrypt",
    'scrypt',
    'scrypt:32768:8:1$Xq3mB7nV1cZ9kL5j$c5b7ed753c9f98d3342d8d9e3c6755d068fe81e83cee4eef12a372a72b77ad710d56adcd6a4c3eaf751bb22e8e3f8570ae175d3525e5da2fac07ed7fbae0f8ae',
  ],
  [
    "Spring 5.8's {scrypt}",
    'scrypt',
    '{scrypt@SpringSecurity_v5_8}$100801$WHEzbUI3blYxY1o5a0w1ag==$6u2bVl1l0cuDdpCYFe3sjurwVxbTt6gyZ7darQxCMao=',
  ],
]);

export const VECTORS = [DJANGO, DJANGO_TESTS, WERKZEUG, PASSLIB, PHPASS, ASP_NET, SPRING, PHP, HASHLIB].flat();

export const hashNamed = (wanted) => VECTORS.find(({ name }) => name === wanted).hash;

/** PHP 8.2's md5, sha1, hash and password_hash. */
export const FORMULAS = [
  ['md5(password)', {}, 'a97ec7b1ce0157f7c4aac0e3fbeb5821'],
  ['md5(md5(password)+salt)', { salt: '007314' }, '30ec6fc34ccbdc7ed0a4cb66de17e7bc'],
  ['md5(md5(password)+empty)', { empty: '' }, 'd7e6917a403b6b45d8153aa58744e9e1'],
  ['upper(md5(upper(md5(password))+salt))', { salt: 'aK3x9Q' }, '857589F8F324F5A8B31716DC149F11D4'],
  ['sha1(盐值+password+用户名)', { 盐值: "盐 $'%+,", 用户名: 'lin' }, '040059a81d16a8b11b74cb0e114ee66b11bfa35e'],
  ["sha256('pep(per)+'+sha1(password))", {}, 'f0e1db0f21ced51411e0455dec61bc6dcab635b9678b55ebb4426815b044ee67'],
  [
    'sha512(password+md5(salt)+password)',
    { salt: 'x1' },
    'e646cb73322e66651a5a79d637b245ae128be32702665f5e8c825a13dd6553fb3812624e7d40376e44348fea22a083506a21899090c697d0cb9a1451deb80388',
  ],
  ['bcrypt(sha256(password))', {}, '$2y$04$5U8dyF1gx7GpmIE9WU5prOoWYciXL843PZ6JyD4zQpXml2/fh0eQ6'],
  ['bcrypt(sha512(password))', {}, '$2y$04$tbh3FFa.OzgpUTEfUbM6qOuXLzpZBjEavMDDakpEXprY4VF6SxMIS'],
  ['bcrypt(password+salt)', { salt: 'x1' }, '$2y$04$PnqGPfLjmE.H0SvLjesUlu7sypqRmcKYT2DNOCymQ4tKi7nCH5Trm'],
].map(([formula, row, cell]) => ({ formula, row, cell }));

/** PHP's md5 of the password with its accent as a character of its own. */
export const DECOMPOSED = { password: 'caf\u00e9-terrace-5', cell: 'd1a17e636610deca65ee12b67ff1a437' };
