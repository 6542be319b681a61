// @nestjs/throttler. Arguments: PORT THROTTLERS, the second as JSON.
import 'reflect-metadata';
import { Controller, Get, Module } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';

const [port, throttlers] = process.argv.slice(2);

// The decorators are called as functions, so that this needs no compiler.
class Items {
  get() {
    return 'ok\n';
  }
}
Get('*item')(Items.prototype, 'get', Object.getOwnPropertyDescriptor(Items.prototype, 'get'));
Controller()(Items);

class App {}
Module({
  imports: [ThrottlerModule.forRoot(JSON.parse(throttlers))],
  controllers: [Items],
  providers: [{ provide: APP_GUARD, useClass: ThrottlerGuard }],
})(App);

const app = await NestFactory.create(App, { logger: ['error'] });
app.use((_, response, next) => {
  response.once('finish', () => console.log(Date.now() / 1000, response.statusCode));
  next();
});
await app.listen(Number(port), '127.0.0.1');
