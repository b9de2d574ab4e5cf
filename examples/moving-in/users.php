<?php
// Manages users. Each change is made in Hufu first, and the result is copied into the old table.
// Its API key needs users:list and users:write, sessions:revoke for `sign-out`, and audit:list for `sync`.
declare(strict_types=1);

require __DIR__ . '/old.php';
require __DIR__ . '/hufu.php';

const USAGE = <<<TEXT
    usage: php users.php export                 prints the old table as CSV
           php users.php create NAME [EMAIL]    reads the password from standard input
           php users.php disable|enable|sign-out|delete NAME
           php users.php sync                   copies the changes that were made in Hufu

    TEXT;

function export(): void
{
    $columns = ['id', 'user_name', 'email', 'password', 'is_locked'];
    fputcsv(STDOUT, $columns, escape: '');
    foreach (transaction(fn (array $tables) => $tables['users']) as $row) {
        $row['is_locked'] = (int) $row['is_locked'];
        fputcsv(STDOUT, array_map(fn ($column) => $row[$column] ?? '', $columns), escape: '');
    }
}

function create(string $name, string $email): void
{
    $password = rtrim((string) fgets(STDIN), "\r\n");
    $user = hufu('AdminService/CreateUser', ['username' => $name, 'email' => $email, 'password' => $password])['user'];
    echo copy_user($user)['id'], "\n";
}

function id_of(string $name): string
{
    return hufu('AdminService/GetUser', ['account' => $name])['user']['id'];
}

function set_enabled(string $id, bool $enabled): void
{
    copy_user(hufu('AdminService/UpdateUser', ['userId' => $id, 'enabled' => $enabled])['user']);
}

/** The row stays, without its personal details, since orders refer to it. */
function erase_row(int|string $id): void
{
    transaction(function (array &$tables) use ($id) {
        $tables['users'][$id] = ['id' => (string) $id, 'user_name' => '', 'email' => '', 'is_locked' => true];
    });
}

function delete(string $id): void
{
    hufu('AdminService/DeleteUser', ['userId' => $id]);
    erase_row($id);
}

function sync(): void
{
    // Read first, so that a row added during the sync is not mistaken for a deleted user's row.
    $unseen = transaction(fn (array $tables) => $tables['users']);
    foreach (hufu_list('AdminService/ListUsers', 'users') as $user) {
        unset($unseen[copy_user($user)['id']]);
    }
    // A user who is missing from Hufu may never have been imported. Erase the row only if Hufu deleted the user.
    foreach (array_filter($unseen, fn ($row) => $row['user_name'] !== '') as $id => $row) {
        $deletions = hufu('AdminService/ListAuditEntries', ['userId' => $id, 'kind' => 'user_delete'])['entries'];
        if (in_array('success', array_column($deletions, 'outcome'), true)) {
            erase_row($id);
        } else {
            fwrite(STDERR, "{$row['user_name']} is not in Hufu\n");
        }
    }
}

function fail(string $message): never
{
    fwrite(STDERR, $message);
    exit(1);
}

$name = fn () => $argv[2] ?? fail(USAGE);
try {
    match ($argv[1] ?? '') {
        'export' => export(),
        'create' => create($name(), $argv[3] ?? ''),
        'disable' => set_enabled(id_of($name()), false),
        'enable' => set_enabled(id_of($name()), true),
        'sign-out' => hufu('AuthService/ForceLogout', ['userId' => id_of($name())]),
        'delete' => delete(id_of($name())),
        'sync' => sync(),
        default => fail(USAGE),
    };
} catch (HufuError $error) {
    fail("{$error->reason}: {$error->getMessage()}\n");
}
