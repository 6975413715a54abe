// `node nest.js PORT express|fastify`. Decorators are called by hand, so that it needs no compiler.

import 'reflect-metadata';
import { Body, Controller, Get, Module, Param, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';

const [port, platform] = process.argv.slice(2);

class Items {
  find(id) {
    return { id };
  }

  add(item) {
    return item;
  }
}

function route(name, method, argument) {
  argument(Items.prototype, name, 0);
  method(Items.prototype, name, Object.getOwnPropertyDescriptor(Items.prototype, name));
}

route('find', Get(':id'), Param('id'));
route('add', Post(), Body());
Controller('items')(Items);

class App {}
Module({ controllers: [Items] })(App);

const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
const app = await NestFactory.create(App, adapter, { logger: ['error'] });
await app.listen(port, '127.0.0.1');
