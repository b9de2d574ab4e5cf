<?php
// The old back end's routes: `php -S 127.0.0.1:4000 index.php`. Set SWITCHED_AT at the switch.
// Its API key needs hufu:sign-in to open sessions, users:list to copy a new user, and audit:list for the handover.
declare(strict_types=1);

require __DIR__ . '/old.php';
require __DIR__ . '/hufu.php';
require __DIR__ . '/handover.php';

/** A user who registered through Hufu gets a row in the old table at their first request. */
function current_user(): array
{
    $id = guard();
    return transaction(fn (array $tables) => $tables['users'][$id] ?? null)
        ?? copy_user(hufu('AdminService/GetUser', ['userId' => $id])['user']);
}

header('Access-Control-Allow-Origin: https://app.example.com');
header('Access-Control-Allow-Headers: Authorization, Content-Type');
if ($_SERVER['REQUEST_METHOD'] === 'OPTIONS') {
    send(200, []);
}

$switched = (bool) getenv('SWITCHED_AT');
$path = strtolower(rtrim((string) parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH), '/'));
try {
    $data = match ("{$_SERVER['REQUEST_METHOD']} $path") {
        'POST /api/auth/login' => $switched ? refuse(410, 'Hufu signs users in') : old_login(),
        'POST /api/auth/login/code' => $switched ? sign_in_through_hufu(user_with_code()['id']) : old_login_by_code(),
        'POST /api/auth/refresh' => $switched ? hand_over() : old_refresh(),
        'POST /api/auth/logout' => $switched ? end_old_session() : old_logout(),
        'GET /api/auth/bootstrap' => ['userName' => current_user()['user_name'], 'menus' => ['orders']],
        'GET /api/orders' => ['owner' => current_user()['id'], 'orders' => []],
        'GET /api/news' => ['headlines' => []],
        default => refuse(404, 'No such route'),
    };
    send(200, ['success' => true, 'code' => 0, 'data' => $data]);
} catch (HufuError $error) {
    if (in_array($error->reason, ['USER_NOT_FOUND', 'USER_DISABLED', 'SECOND_FACTOR_REQUIRED'], true)) {
        refuse(401, 'Sign in again');
    }
    // An outage, or an API key that is wrong or lacks a permission, is not the user's fault. It must not sign them out.
    error_log("Hufu: {$error->reason}: {$error->getMessage()}");
    header('Retry-After: 1');
    refuse(503, 'Try again');
}
