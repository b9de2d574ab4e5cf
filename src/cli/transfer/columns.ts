import { UsageError } from '../../protocol/errors.js';
import { foldName } from '../../server/accounts/identifiers.js';
import { quote } from './words.js';

/** Each field, and the other names that its column goes by. "name" is not one: it may be a user name or a nickname. */
const ALIASES = {
  id: 'userid uid 用户id 用户编号',
  username: 'login loginname userlogin account accountname 用户名 账号 帐号 账户 登录名 用户账号 登录账号',
  email: 'mail emailaddress useremail 邮箱 电子邮箱 电子邮件 邮箱地址 用户邮箱',
  phone: 'mobile tel telephone phonenumber mobilenumber mobilephone 手机 手机号 手机号码 电话 电话号码 联系电话',
  nickname: 'nick displayname 昵称 用户昵称',
  avatar: 'avatarurl 头像 头像地址',
  password: 'passwordhash passworddigest hashedpassword encryptedpassword passwd pwd userpass 密码 密码哈希',
  status: 'enabled isenabled active isactive 状态 用户状态 账号状态 帐号状态 是否启用',
  disabled: 'isdisabled isdisable 是否禁用',
  roles: 'role 角色',
  created_at: 'createtime createdtime created datejoined registeredat 创建时间 注册时间',
};

export type Field = keyof typeof ALIASES;

/** The text of a row's cells. */
export type Cells = Partial<Record<Field, string>>;

export interface Row {
  line: number;
  cells: Cells;
  /** The fields whose digits a spreadsheet has rounded away. */
  rounded?: Field[];
  /** Set if the row could not be split into cells. */
  fault?: string;
}

const FIELDS = Object.keys(ALIASES) as Field[];
const BY_NAME = new Map(
  FIELDS.flatMap((field) => [field, ...ALIASES[field].split(' ')].map((name) => [foldHeading(name), field])),
);
const MAX_COLUMNS = 2000;

/** "User Name", "user_name" and "userName" are one heading. */
function foldHeading(name: string): string {
  return foldName(name).replace(/[^\p{L}\p{N}]/gu, '');
}

export function knownField(name: string): Field | undefined {
  return BY_NAME.get(foldHeading(name));
}

/** Which of a file's columns hold which fields. */
export class Columns {
  /** Every column met so far. A null is ignored on request, an undefined because it is unknown. */
  readonly #met = new Map<string, Field | null | undefined>();
  readonly #chosen = new Map<string, Field | null>();

  /** Takes the values of `--column`. */
  constructor(pairs: string[]) {
    for (const pair of pairs) {
      const [, name = '', target = ''] = /^(.+)=(.+)$/.exec(pair) ?? [];
      const field = target.trim() === 'ignore' ? null : knownField(target);
      if (field === undefined) {
        throw new UsageError(`--column takes NAME=FIELD, where FIELD is ${FIELDS.join(', ')} or ignore`);
      }
      this.#chosen.set(foldHeading(name), field);
    }
  }

  fieldOf(name: string): Field | null | undefined {
    const chosen = this.#chosen.get(foldHeading(name));
    return chosen === undefined ? knownField(name) : chosen;
  }

  /** The field of each column in a header. */
  assign(names: string[]): (Field | null | undefined)[] {
    const fields = names.map((name) => {
      if (!this.#met.has(name)) this.#met.set(name, this.fieldOf(name));
      return this.#met.get(name);
    });
    if (this.#met.size > MAX_COLUMNS) throw new UsageError(`the file has over ${MAX_COLUMNS} columns`);
    for (const [at, field] of fields.entries()) {
      const first = fields.indexOf(field);
      if (!field || first === at) continue;
      const both = [first, at].map((place) => quote(names[place] ?? '')).join(' and ');
      throw new UsageError(`the columns ${both} both mean ${field}; drop one, or add --column NAME=ignore`);
    }
    return fields;
  }

  has(field: Field): boolean {
    return [...this.#met.values()].includes(field);
  }

  get ignored(): string[] {
    return [...this.#met].flatMap(([name, field]) => (field || !name.trim() ? [] : name.trim()));
  }

  /** The unknown columns whose loss would let a user sign in who should not, or stop one who should. */
  get risky(): string[] {
    const unknown = [...this.#met].flatMap(([name, field]) => (field === undefined ? name.trim() : []));
    return unknown.filter((name) => /salt|delete|locked|banned|盐|删除|锁定/.test(foldHeading(name)));
  }

  /** A misspelt `--column` would otherwise lose a column in silence. */
  requireChosenMet(): void {
    const met = new Set([...this.#met.keys()].map(foldHeading));
    const absent = [...this.#chosen.keys()].find((name) => !met.has(name));
    if (absent !== undefined) throw new UsageError(`--column names ${quote(absent)}, which the file does not have`);
  }
}
